// Importing a roster: first what it would change, and then, if the admin agrees, the change.

import { $, $as, element, name, notice, setText } from "../../lib/dom.js";
import { count, rowNotes } from "../../lib/words.js";
import { failure, request } from "../../state/api.js";
import { rereadNames } from "../../state/names.js";

/**
 * @typedef {{ row: number, id: string, text: string }} Remark
 * @typedef {Parameters<typeof rowNotes>[0]} RowNotes
 * @typedef {Record<string, any> & { changes: Remark[], kept: Remark[], warnings: RowNotes }} Report
 * @typedef {{ detail: string, field?: string, errors?: RowNotes }} Problem
 * @typedef {{ stage: string, done: number, total: number }} Progress
 */

const PATIENCE_MS = 600_000;
/** @type {Record<string, string>} */
const STAGES = {
  reading: "Reading the file",
  checking: "Checking rows",
  groups: "Preparing groups",
  users: "Preparing users",
  storing: "Storing",
};

const dialog = $as("roster", HTMLDialogElement);
const form = $as("roster-form", HTMLFormElement);
const fields = $as("roster-fields", HTMLFieldSetElement);
const file = $as("roster-file", HTMLInputElement);
const encoding = $as("roster-encoding", HTMLSelectElement);
const overwrite = $as("roster-overwrite", HTMLInputElement);
const bar = $as("roster-bar", HTMLProgressElement);
const yes = $as("roster-yes", HTMLButtonElement);

/** Rises whenever what is on its way is no longer wanted in the dialog. */
let round = 0;
/** @type {Promise<void> | undefined} An import goes on although its dialog is closed. */
let importing;

/** It ends once the dialog has closed, and any import is over. */
export async function importRoster() {
  form.reset();
  forgetChoices();
  clear();
  dialog.showModal();
  await new Promise((closed) => dialog.addEventListener("close", closed, { once: true }));
  if (!dialog.open) round += 1;
  await importing;
}

/** They were made for another file. */
function forgetChoices() {
  encoding.value = "";
  overwrite.checked = false;
  $("roster-encoding-label").hidden = $("roster-overwrite-label").hidden = true;
}

function clear() {
  round += 1;
  yes.disabled = true;
  fields.disabled = false;
  for (const id of ["roster-progress", "roster-preview", "roster-problem"]) $(id).hidden = true;
}

async function preview() {
  const report = await post(true);
  if (!report) return;
  const verbs = { added: "to add", changed: "to change" };
  setText($("roster-summary"), summary(report, verbs));
  list("roster-changes", report.changes, report.changes_total);
  list("roster-kept", report.kept, report.kept_total);
  notice($("roster-warnings"), rowNotes(report.warnings).join("\n"));
  $("roster-changing").hidden = report.changes_total === 0;
  $("roster-keeping").hidden = report.kept_total === 0;
  $("roster-overwrite-label").hidden = report.kept_total === 0 && !overwrite.checked;
  $("roster-preview").hidden = yes.disabled = false;
}

async function store() {
  const report = await post(false);
  if (!report) return;
  const kept = report.kept.map(({ id, text }) => `Kept: ${id}: ${text}`);
  notice(
    $("imported"),
    [summary(report, { added: "added", changed: "changed" }), ...kept].join("\n"),
  );
  rereadNames();
}

/**
 * The report, unless the roster was refused, or it is a preview that is no longer wanted.
 * @param {boolean} isDryRun
 */
async function post(isDryRun) {
  clear();
  const [own, body] = [round, file.files?.[0]];
  if (!body) return null;
  const query = new URLSearchParams({ dry_run: `${isDryRun}`, overwrite: `${overwrite.checked}` });
  if (encoding.value) query.set("encoding", encoding.value);
  fields.disabled = !isDryRun;
  showProgress({ stage: "reading", done: 0, total: 0 });
  /** @type {{ result?: Report, problem?: Problem }} */
  let last = {};
  // A browser refuses to send a file that has been saved again since it was chosen.
  let why = "The file has changed, or the gateway does not answer. Choose the file again.";
  try {
    const headers = { Accept: "application/x-ndjson" };
    const options = { method: "POST", body, headers, patienceMs: PATIENCE_MS };
    for await (const line of lines(await request(`roster?${query}`, options))) {
      if (line.progress && own === round) showProgress(line.progress);
      last = line;
    }
  } catch (error) {
    if (failure(error).status !== 0) why = failure(error).message;
  }
  const { result, problem } = last;
  if (problem)
    why = [`The gateway says: ${problem.detail}.`, ...rowNotes(problem.errors ?? [])].join("\n");
  if (own === round) {
    clear();
    notice($("roster-problem"), result ? null : why);
    if (problem?.field === "encoding") $("roster-encoding-label").hidden = false;
    if (result && !isDryRun) dialog.close();
    return result;
  }
  if (!result && !isDryRun) notice($("imported"), why);
  return isDryRun ? null : result;
}

/**
 * Each line of JSON, as it arrives.
 * @param {Response} response
 */
async function* lines(response) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let read = await reader?.read(); read?.value; read = await reader?.read()) {
    const whole = (rest + read.value).split("\n");
    rest = whole.pop() ?? "";
    yield* whole.map((line) => JSON.parse(line));
  }
}

/** @param {Progress} progress */
function showProgress({ stage, done, total }) {
  const isCounted = total > 0 && stage !== "storing";
  setText($("roster-stage"), STAGES[stage] + (isCounted ? `: ${done} of ${total}` : ""));
  if (isCounted) bar.value = done / total;
  else bar.removeAttribute("value");
  $("roster-progress").hidden = false;
}

/**
 * @param {Report} report
 * @param {{ added: string, changed: string }} verbs
 */
function summary(report, { added, changed }) {
  return (
    `${count(report.users_created, "user")} ${added} and ${report.users_updated} ${changed}. ` +
    `${count(report.groups_created, "group")} ${added} and ${report.groups_updated} ${changed}.`
  );
}

/**
 * @param {string} into
 * @param {Remark[]} first
 * @param {number} total
 */
function list(into, first, total) {
  const items = first.map(({ row, id, text }) =>
    element("li", "", element("span", "quiet", `Row ${row} `), name(id), ": ", name(text)),
  );
  if (total > first.length) items.push(element("li", "quiet", `And ${total - first.length} more.`));
  $(into).replaceChildren(...items);
}

// Or choosing the same file again, once it has been mended, would not count as a change.
file.onclick = () => {
  file.value = "";
  clear();
};
file.onchange = () => {
  forgetChoices();
  preview();
};
encoding.onchange = overwrite.onchange = preview;
form.addEventListener("submit", (event) => {
  event.preventDefault();
  importing = store();
});
$("roster-no").onclick = () => dialog.close();
