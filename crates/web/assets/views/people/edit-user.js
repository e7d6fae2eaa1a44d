// An admin's changes to stored users.

import { go } from "../../lib/address.js";
import { failure, get, remove, route, send } from "../../state/api.js";
import { named } from "../../state/names.js";
import { me } from "../../state/role.js";
import { ask } from "../form.js";

const ROLES = {
  "": "None",
  viewer: "Viewer: sees calls, groups and people",
  dispatcher: "Dispatcher: also listens, talks and replays",
  admin: "Admin: also edits users and groups",
};

/** @returns {import("../form.js").Field[]} */
const fields = () => [
  { name: "name", label: "Name" },
  { name: "login", label: "Login, if it is not the start of the ID" },
  { name: "password", type: "password", label: "New password, if any" },
  { name: "private_calls", type: "checkbox", label: "May make private calls" },
  { name: "emergency", type: "checkbox", label: "May make them emergency calls" },
  { name: "role", label: "Role in the console", choices: ROLES },
  {
    name: "domains",
    label: `Domains that the role holds for, if not ${me?.domains?.join(", ") ?? "all"}`,
  },
];

/**
 * The form has a user's domains as one text.
 * @param {import("../form.js").Values} values
 * @returns {import("../form.js").Values}
 */
function withDomains(values) {
  const domains = values.role && values.domains?.split(/[\s,;]+/).filter(Boolean);
  return { ...values, domains: domains?.length ? domains : null };
}

/**
 * @param {import("../form.js").Values} typed What the form starts with.
 * @returns {Promise<boolean>}
 */
export async function addUser(typed = { private_calls: true }) {
  const store = async (query = "") => {
    const stored = await send("PUT", route("users", typed.id) + query, withDomains(typed));
    go({ view: "people", user: stored.id });
  };
  let inheritance = "";
  const isDone = await ask({
    title: ["New user"],
    fields: [{ name: "id", label: "ID, like sip:ann@fire.example", required: true }, ...fields()],
    read: async () => typed,
    async submit(values) {
      typed = values;
      await store().catch((error) => {
        if (failure(error).field !== "overwrite") throw error;
        inheritance = failure(error).message.replace("add ?overwrite=true", "overwrite");
      });
    },
  });
  if (!isDone || !inheritance) return isDone;
  const isOverwritten = await ask({
    title: ["Give this ID again?"],
    note: inheritance,
    danger: "Overwrite",
    submit: () => store("?overwrite=true"),
  });
  return isOverwritten || addUser(typed);
}

/** @param {string} id */
export function editUser(id) {
  const path = route("users", id);
  return ask({
    title: ["Edit ", named(id)],
    fields: fields(),
    async read() {
      const user = await get(path);
      return { ...user, domains: user.domains?.join(", ") };
    },
    async submit(values) {
      // A password that is left out is kept, where null would remove it.
      const changes = { ...withDomains(values), password: values.password ?? undefined };
      await send("PUT", `${path}?replace=true`, { ...(await get(path)), ...changes });
    },
  });
}

/** @param {string} id */
export function deleteUser(id) {
  return ask({
    title: ["Delete ", named(id), "?"],
    note: "The user is hung up, taken out of its groups, and can no longer log in.",
    danger: "Delete",
    submit: () => remove(route("users", id)).then(() => go({ view: "people" })),
  });
}
