// Storing one admin's change to a group, without undoing anyone else's.

import { $, notice } from "../../lib/dom.js";
import { Failure, failure, get, route, send } from "../../state/api.js";
import { domainOf, RIGHT_NAMES, rightsIn } from "./rights.js";

/** @typedef {import("../form.js").Values} Values */

const MAX_WARNINGS = 5;
const MAX_TRIES = 3;
const OUTDATED = 412;

/** @param {string} what */
export const overtaken = (what) =>
  new Failure(OUTDATED, `Someone else has ${what} since you opened this, so nothing was saved.`);

/**
 * The group, with only their exceptions among its members' rights. So they follow a change to its own.
 * @param {string} id
 * @returns {Promise<Group>}
 */
async function readGroup(id) {
  const { as_read: _, ...group } = await get(route("groups", id));
  for (const member of group.members) {
    const shared = rightsIn(group, domainOf(member.mcptt_id));
    for (const name of RIGHT_NAMES) if (member[name] === shared[name]) delete member[name];
  }
  return group;
}

/**
 * Makes `edit` to the group as it is now. If another change comes first, it does so again.
 * @param {string} id
 * @param {(group: Group) => void} edit
 */
export async function change(id, edit) {
  for (let tries = 1; ; tries++) {
    const group = await readGroup(id);
    edit(group);
    try {
      const path = `${route("groups", id)}?replace=true`;
      /** @type {Group} */
      const { warnings } = await send("PUT", path, group, { "If-Match": `"${group.etag}"` });
      const shown = warnings.slice(0, MAX_WARNINGS).map((it) => it.text);
      return notice($("group-warnings"), shown.length ? `Saved, but: ${shown.join("; ")}.` : null);
    } catch (error) {
      if (failure(error).status !== OUTDATED || tries === MAX_TRIES) throw error;
    }
  }
}

/**
 * The `read` and `submit` of a form for some fields of a group. Only those that were edited are stored.
 * @param {string} id
 * @param {(group: Group) => Values} valuesIn
 * @param {(group: Group, edited: Values) => void} store
 */
export function editing(id, valuesIn, store) {
  /** @type {Values} */
  let opened = {};
  return {
    async read() {
      opened = valuesIn(await readGroup(id));
      return opened;
    },
    /** @param {Values} values */
    submit: (values) =>
      change(id, (group) => {
        const now = valuesIn(group);
        const edited = Object.entries(values).filter(([name, it]) => it !== (opened[name] ?? null));
        const clash = edited.find(([name, it]) => now[name] !== opened[name] && now[name] !== it);
        if (clash) throw overtaken(`changed the ${clash[0]}`);
        store(group, Object.fromEntries(edited));
      }),
  };
}
