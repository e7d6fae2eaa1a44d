// Importing a roster.

import { $, notice } from "../../lib/dom.js";
import { count, rowNotes } from "../../lib/words.js";
import { request } from "../../state/api.js";
import { ask } from "../form.js";

/** Each password in a roster takes time to protect. */
const IMPORT_PATIENCE_MS = 300_000;

export function importRoster() {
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
      notice($("imported"), [summary, ...rowNotes(done.warnings)].join("\n"));
    },
  });
}
