// A link, with which a user who has no password chooses one.

import { button, element, name } from "../lib/dom.js";
import { newPassword, onSubmit, problemLine, stayBox } from "./fields.js";
import { call, insist, keyFor, logIn } from "./session.js";

/** The tab keeps it, since a phone may load the page again after a look at its password manager. */
const LINK = keyFor("link");

/** Moves a link's secret out of the address bar, and says whether there was one. */
export function takeLink() {
  const secret = new URLSearchParams(location.hash.slice(1)).get("link");
  if (secret === null) return false;
  sessionStorage.setItem(LINK, secret);
  history.replaceState(null, "", location.pathname);
  return true;
}

/**
 * Has the user of the link that was taken, if any, choose a password, and logs it in. Returns why the
 * link is of no use.
 * @param {HTMLFormElement} form A hidden one.
 * @param {(trouble: string | null) => void} onTrouble
 * @returns {Promise<string | null>}
 */
export async function followLink(form, onTrouble) {
  const secret = sessionStorage.getItem(LINK);
  if (secret === null) return null;
  const { why, body } = await insist(
    () => call("POST", "link", { body: { secret } }),
    (failed) => onTrouble(failed.why),
  );
  onTrouble(null);
  if (body) await ask(form, secret, body);
  sessionStorage.removeItem(LINK);
  return why;
}

/**
 * @param {HTMLFormElement} form
 * @param {string} secret
 * @param {Account} account
 */
async function ask(form, secret, account) {
  const { chosen, whose, twice } = newPassword(account.login ?? "");
  const [problem, stay] = [problemLine(), stayBox(true)];
  await new Promise((resolve) => {
    const leave = () => resolve(null);
    form.append(
      element("h2", "", "Welcome, ", name(account.name)),
      element("p", "", "Choose the password that you will log in with."),
      whose,
      ...twice,
      stay.label,
      problem,
      element("button", "primary", "Save and log in"),
      button("Not now", leave),
    );
    const send = () => logIn({ link: { secret, password: chosen.value } }, stay.box.checked);
    onSubmit(form, problem, send, leave);
    form.hidden = false;
    chosen.focus();
  });
  form.reset();
  form.replaceChildren();
  form.hidden = true;
}
