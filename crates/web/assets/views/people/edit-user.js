// An admin's changes to stored users.

import { go } from "../../lib/address.js";
import { count, rowNotes } from "../../lib/words.js";
import { get, remove, request, route, send } from "../../state/api.js";
import { named } from "../../state/names.js";
import { ask } from "../form.js";

/** Each password in a roster takes time to protect. */
const IMPORT_PATIENCE_MS = 300_000;

/** @type {import("../form.js").Field[]} */
const FIELDS = [
  { name: "name", label: "Name" },
  { name: "login", label: "Login, if it is not the start of the ID" },
  { name: "password", type: "password", label: "New password, if any" },
  { name: "private_calls", type: "checkbox", label: "May make private calls" },
  { name: "emergency", type: "checkbox", label: "May make them emergency calls" },
];

export function addUser() {
  return ask({
    title: ["New user"],
    fields: [{ name: "id", label: "ID, like sip:ann@fire.example", required: true }, ...FIELDS],
    read: async () => ({ private_calls: true }),
    async submit(values) {
      const stored = await send("PUT", route("users", values.id), values);
      go({ view: "people", user: stored.id });
    },
  });
}

/** @param {string} id */
export function editUser(id) {
  const path = route("users", id);
  return ask({
    title: ["Edit ", named(id)],
    fields: FIELDS,
    read: () => get(path),
    async submit(values) {
      // A password that is left out is kept, where null would remove it.
      const password = values.password ?? undefined;
      await send("PUT", `${path}?replace=true`, { ...(await get(path)), ...values, password });
    },
  });
}

/** @param {string} id */
export function deleteUser(id) {
  return ask({
    title: ["Delete ", named(id), "?"],
    note: "The user is hung up, and can no longer log in.",
    danger: "Delete",
    submit: () => remove(route("users", id)).then(() => go({ view: "people" })),
  });
}

/** @param {(report: string) => void} onDone */
export function importRoster(onDone) {
  return ask({
    title: ["Import a roster"],
    note:
      "A CSV file with the column id, and any of name, login, password, groups and priority. " +
      "If a row is wrong, nothing changes.",
    fields: [{ name: "file", type: "file", label: "File", required: true }],
    async submit({ file }) {
      const options = { method: "POST", body: file, patienceMs: IMPORT_PATIENCE_MS };
      const done = await (await request("roster", options)).json();
      const summary =
        `${count(done.users_created, "user")} added and ${done.users_updated} changed. ` +
        `${count(done.groups_created, "group")} added and ${done.groups_updated} changed.`;
      onDone([summary, ...rowNotes(done.warnings)].join("\n"));
    },
  });
}
