// An admin's changes to a stored group.

import { go } from "../../lib/address.js";
import { name } from "../../lib/dom.js";
import { Failure, remove, route, send } from "../../state/api.js";
import { named } from "../../state/names.js";
import { ask } from "../form.js";
import { domainOf, FIRST_RIGHTS, RIGHT_FIELDS, rightsIn, whose } from "./rights.js";
import { change, editing, overtaken } from "./saving.js";

/** @typedef {import("../form.js").Field} Field */

/** @type {Field[]} */
const GROUP_FIELDS = [
  { name: "name", label: "Name" },
  { name: "prearranged", type: "checkbox", label: "A call rings its members (prearranged)" },
  { name: "disabled", type: "checkbox", label: "Disabled" },
];

/** @type {Field[]} */
const MEMBER_FIELDS = [
  { name: "priority", type: "number", label: "Highest floor priority, 0 to 255" },
  { name: "receive_only", type: "checkbox", label: "Listens only" },
  { ...RIGHT_FIELDS[0], heading: "Rights" },
  ...RIGHT_FIELDS.slice(1),
];

/** @param {unknown} isPrearranged */
const kind = (isPrearranged) => (isPrearranged ? "prearranged" : "chat");

export function addGroup() {
  return ask({
    title: ["New group"],
    fields: [
      { name: "id", label: "ID, like sip:ops@fire.example", required: true },
      ...GROUP_FIELDS,
    ],
    async submit({ id, name, disabled, prearranged }) {
      const group = { name, disabled, rights: FIRST_RIGHTS, settings: { kind: kind(prearranged) } };
      const stored = await send("PUT", route("groups", id), group);
      go({ view: "groups", group: stored.id });
    },
  });
}

/** @param {string} id */
export function editGroup(id) {
  return ask({
    title: ["Edit ", named(id)],
    fields: GROUP_FIELDS,
    ...editing(
      id,
      (group) => ({ ...group, prearranged: group.settings.kind === "prearranged" }),
      (group, { prearranged, ...others }) => {
        Object.assign(group, others);
        if (prearranged === undefined) return;
        // These two follow from the kind, so the server is left to choose them.
        const derived = { setup: undefined, on_inactivity: undefined };
        Object.assign(group.settings, derived, { kind: kind(prearranged) });
      },
    ),
  });
}

/**
 * @param {string} id
 * @param {string | null} domain Null for all members.
 */
export function editRights(id, domain) {
  return ask({
    title: [name(whose(domain)), " in ", named(id)],
    note: "This is also for those who join later. Exceptions stay.",
    fields: RIGHT_FIELDS,
    ...editing(
      id,
      (group) => rightsIn(group, domain),
      (group, edited) => {
        if (domain === null) Object.assign(group.rights, edited);
        else group.domain_rights[domain] = { ...group.domain_rights[domain], ...edited };
      },
    ),
  });
}

/** @param {string} id */
export function addDomainRights(id) {
  return ask({
    title: ["Rights of a domain in ", named(id)],
    note: "Its members get these in place of those of all members.",
    fields: [
      { name: "domain", label: "Domain, like police.example", required: true },
      ...RIGHT_FIELDS,
    ],
    ...editing(
      id,
      (group) => group.rights,
      (group, { domain, ...edited }) => {
        group.domain_rights[domain.trim().toLowerCase()] = edited;
      },
    ),
  });
}

/** @param {string} id */
export function deleteGroup(id) {
  return ask({
    title: ["Delete ", named(id), "?"],
    note: "Nobody can join it any more. Its users and its recordings stay.",
    danger: "Delete",
    submit: () => remove(route("groups", id)).then(() => go({ view: "groups" })),
  });
}

/** @param {string} id */
export function addMember(id) {
  const who = { name: "mcptt_id", label: "User's ID, like sip:ann@fire.example", required: true };
  return ask({
    title: ["New member of ", named(id)],
    note: "It has the group's rights, but for those that you change here.",
    fields: [who, ...MEMBER_FIELDS],
    ...editing(
      id,
      (group) => group.rights,
      (group, { mcptt_id, ...edited }) => {
        if (group.members.some((it) => it.mcptt_id === mcptt_id)) {
          throw new Failure(409, `${mcptt_id} is a member already.`);
        }
        group.members.push({ mcptt_id, ...edited });
      },
    ),
  });
}

/**
 * @param {string} id
 * @param {string} member
 */
export function editMember(id, member) {
  /** @param {Group} group */
  const find = (group) => {
    const listed = group.members.find((it) => it.mcptt_id === member);
    if (!listed) throw overtaken("removed this member");
    return listed;
  };
  return ask({
    title: [named(member), " in ", named(id)],
    fields: MEMBER_FIELDS,
    ...editing(
      id,
      (group) => ({ ...rightsIn(group, domainOf(member)), ...find(group) }),
      (group, edited) => Object.assign(find(group), edited),
    ),
  });
}

/**
 * @param {string} id
 * @param {string} member
 */
export function removeMember(id, member) {
  return ask({
    title: ["Remove ", named(member), " from ", named(id), "?"],
    note: "If it is in the group's call, it is hung up.",
    danger: "Remove",
    submit: () =>
      change(id, (group) => {
        group.members = group.members.filter((it) => it.mcptt_id !== member);
      }),
  });
}
