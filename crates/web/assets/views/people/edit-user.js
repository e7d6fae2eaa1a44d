// An admin's changes to stored users.

import { go } from "../../lib/address.js";
import { get, remove, route, send } from "../../state/api.js";
import { named } from "../../state/names.js";
import { ask } from "../form.js";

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
