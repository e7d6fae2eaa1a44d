// An admin's changes to a stored group.

import { go } from "../../lib/address.js";
import { $, notice } from "../../lib/dom.js";
import { get, remove, route, send } from "../../state/api.js";
import { named } from "../../state/names.js";
import { ask } from "../form.js";

/** @typedef {import("../form.js").Field} Field */

const MAX_WARNINGS = 5;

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
  { name: "may_emergency", type: "checkbox", label: "May declare an emergency" },
  { name: "may_alert", type: "checkbox", label: "May raise an alert" },
];

/** @param {unknown} isPrearranged */
const kind = (isPrearranged) => (isPrearranged ? "prearranged" : "chat");

/**
 * Reads the group only now, so that what others changed while the form was open is kept.
 * @param {string} id
 * @param {(group: Group) => void} edit
 */
async function change(id, edit) {
  const group = await get(route("groups", id));
  edit(group);
  /** @type {Group} */
  const { warnings } = await send("PUT", `${route("groups", id)}?replace=true`, group);
  const shown = warnings.slice(0, MAX_WARNINGS).map((it) => it.text);
  notice($("group-warnings"), shown.length ? `Saved, but: ${shown.join("; ")}.` : null);
}

export function addGroup() {
  return ask({
    title: ["New group"],
    fields: [
      { name: "id", label: "ID, like sip:ops@fire.example", required: true },
      ...GROUP_FIELDS,
    ],
    async submit({ id, name, disabled, prearranged }) {
      const group = { name, disabled, settings: { kind: kind(prearranged) } };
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
    async read() {
      const group = await get(route("groups", id));
      return { ...group, prearranged: group.settings.kind === "prearranged" };
    },
    submit: ({ name, disabled, prearranged }) =>
      change(id, (group) => {
        Object.assign(group, { name, disabled });
        if (group.settings.kind === kind(prearranged)) return;
        // These two follow from the kind, so the server is left to choose them.
        const derived = { setup: undefined, on_inactivity: undefined };
        Object.assign(group.settings, derived, { kind: kind(prearranged) });
      }),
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

/**
 * @param {string} id
 * @param {string | null} member Null for a new one.
 */
export function editMember(id, member) {
  /** @param {Group} group */
  const find = (group) => group.members.find((it) => it.mcptt_id === member);
  const who = { name: "mcptt_id", label: "User's ID, like sip:ann@fire.example", required: true };
  return ask({
    title: member ? [named(member), " in ", named(id)] : ["New member of ", named(id)],
    fields: member ? MEMBER_FIELDS : [who, ...MEMBER_FIELDS],
    read: async () => (member ? find(await get(route("groups", id))) : {}),
    submit: (values) =>
      change(id, (group) => {
        const listed = find(group);
        if (listed) Object.assign(listed, values);
        else group.members.push({ mcptt_id: member, ...values });
      }),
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
