// The parts of the forms that take a password. Password managers go by their `autocomplete`.

import { element, notice } from "../lib/dom.js";

const MIN_PASSWORD_CHARS = 8;
const MAX_CHARS = 250;

/**
 * @param {string} id
 * @param {"username" | "current-password" | "new-password"} autocomplete
 */
export function field(id, autocomplete) {
  const type = autocomplete === "username" ? "text" : "password";
  const plain = { required: true, maxLength: MAX_CHARS, spellcheck: false, autocapitalize: "none" };
  return Object.assign(element("input"), { id, name: id, type, autocomplete, ...plain });
}

/**
 * @param {string} text
 * @param {HTMLInputElement} input
 */
export const labelled = (text, input) => element("label", "", element("span", "", text), input);

/** @param {boolean} checked */
export function stayBox(checked) {
  const box = Object.assign(element("input"), { name: "stay", type: "checkbox", checked });
  return { box, label: element("label", "tick", box, "Stay logged in on this device") };
}

/**
 * Fields that ask for a new password twice, and say whose it is.
 * @param {string} login
 */
export function newPassword(login) {
  const own = Object.assign(field("own-login", "username"), { value: login, readOnly: true });
  const [chosen, again] = ["new-password", "again"].map((id) => field(id, "new-password"));
  chosen.minLength = MIN_PASSWORD_CHARS;
  chosen.oninput = again.oninput = () =>
    again.setCustomValidity(again.value === chosen.value ? "" : "The two passwords differ.");
  return {
    chosen,
    whose: labelled("Your login", own),
    twice: [
      labelled(`New password, of at least ${MIN_PASSWORD_CHARS} characters`, chosen),
      labelled("The same again", again),
    ],
  };
}

/** A place in a form for what has gone wrong. */
export function problemLine() {
  const line = Object.assign(element("p", "problem"), { hidden: true });
  line.setAttribute("role", "alert");
  return line;
}

/**
 * Has a form send one request at a time. Once one has succeeded, its fields are emptied.
 * @param {HTMLFormElement} form
 * @param {HTMLElement} problem
 * @param {() => Promise<string | null>} send Returns why it has failed.
 * @param {() => void} onDone
 */
export function onSubmit(form, problem, send, onDone) {
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (form.hasAttribute("aria-busy")) return;
    form.setAttribute("aria-busy", "true");
    notice(problem, null);
    const why = await send();
    form.removeAttribute("aria-busy");
    notice(problem, why);
    if (why) return;
    form.reset();
    onDone();
  };
}
