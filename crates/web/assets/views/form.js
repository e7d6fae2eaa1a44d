// The dialog in which the console asks before it changes anything. It stays open, with what was
// typed, until the server has agreed.

import { $, $as, element, notice, offer, present, setText } from "../lib/dom.js";
import { failure } from "../state/api.js";
import { rereadNames } from "../state/names.js";

/**
 * @typedef {object} Field
 * @property {string} name
 * @property {string} label
 * @property {string} [heading] Above it, for it and those that follow.
 * @property {string} [type] That of an input element.
 * @property {boolean} [required]
 * @property {Record<string, string>} [choices] The values to choose among, with their words.
 * @property {(typed: string) => Suggestion[]} [suggest]
 *
 * @typedef {Record<string, any>} Values By the fields' names. An empty field is null.
 *
 * @typedef {object} Question
 * @property {(Node | string)[]} title
 * @property {string} [note]
 * @property {Field[]} [fields]
 * @property {() => Promise<Values | undefined>} [read] What the fields start with.
 * @property {string} [verb] On the button, in place of "Save".
 * @property {string} [danger] The same, for what cannot be undone.
 * @property {(values: Values) => Promise<unknown>} submit
 */

const dialog = $as("ask", HTMLDialogElement);
const yes = $as("yes", HTMLButtonElement);
/** @type {Question | null} */
let current = null;

/**
 * Whether the change was made, once the dialog has closed.
 * @param {Question} question
 */
export async function ask(question) {
  const { title, note, fields = [], read, verb, danger, submit } = question;
  const inputs = fields.map(input);
  current = question;
  $("question").replaceChildren(...title);
  notice($("consequence"), note ?? null);
  $("fields").replaceChildren(
    ...fields.flatMap(({ heading, label }, at) =>
      present([heading && element("h3", "", heading), element("label", "", label, inputs[at])]),
    ),
  );
  setText(yes, danger ?? verb ?? "Save");
  yes.classList.toggle("danger", Boolean(danger));
  dialog.onsubmit = (event) => {
    event.preventDefault();
    attempt(question, async () => {
      await submit(Object.fromEntries(inputs.map((it) => [it.name, typedIn(it)])));
      rereadNames();
      if (current === question) dialog.close("done");
    });
  };

  const isRead = await attempt(question, async () => {
    const values = await read?.();
    for (const it of inputs) preset(it, values?.[it.name]);
  });
  // Saving fields that could not be read would wipe them.
  yes.disabled = !isRead;
  dialog.returnValue = "";
  dialog.showModal();
  // Without fields, "Go back" has the focus, so that a stray Enter does no harm.
  (inputs[0] ?? $("no")).focus();
  await new Promise((closed) => dialog.addEventListener("close", closed, { once: true }));
  return dialog.returnValue === "done";
}

/**
 * Whether `job` succeeded. If it did not, the dialog says why.
 * @param {Question} question
 * @param {() => Promise<void>} job
 */
async function attempt(question, job) {
  notice($("ask-problem"), null);
  yes.disabled = true;
  try {
    await job();
    return true;
  } catch (error) {
    if (current === question) notice($("ask-problem"), failure(error).message);
    return false;
  } finally {
    if (current === question) yes.disabled = false;
  }
}

/** @param {Field} field */
function input({ name, type = "text", required = false, choices, suggest }) {
  if (choices) {
    const options = Object.entries(choices).map(([value, words]) => new Option(words, value));
    return Object.assign(element("select", "", ...options), { name });
  }
  const node = Object.assign(element("input"), { name, type, required, spellcheck: false });
  node.autocomplete = type === "password" ? "new-password" : "off";
  if (suggest) {
    node.setAttribute("list", "suggestions");
    node.oninput = node.onfocus = () => {
      offer($("suggestions"), suggest(node.value));
    };
  }
  return node;
}

/**
 * @param {HTMLInputElement | HTMLSelectElement} node
 * @param {unknown} value
 */
function preset(node, value) {
  if ("checked" in node && node.type === "checkbox") node.checked = Boolean(value);
  else node.value = String(value ?? "");
}

/** @param {Partial<Pick<HTMLInputElement, "type" | "checked" | "files" | "value">>} node */
function typedIn({ type, checked, files, value }) {
  if (type === "checkbox") return checked;
  if (type === "file") return files?.[0];
  if (value === "") return null;
  return type === "number" ? Number(value) : value;
}

$("no").onclick = () => dialog.close();
