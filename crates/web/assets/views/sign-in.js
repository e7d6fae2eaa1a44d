// Who is at the console: signing in and out, and waiting for a role.

import { $, $as, notice, setText } from "../lib/dom.js";
import { sleep } from "../lib/pace.js";
import { roleName } from "../lib/words.js";
import { LogInForm } from "../login/form.js";
import { offerPasswordChange, withdrawPasswordChange } from "../login/password.js";
import { finishSignOn } from "../login/provider.js";
import { forget, isPersonal, keep, logOut, readAccount, token } from "../login/session.js";
import { me } from "../state/role.js";

const ROLE_POLL_MS = 2000;

const dialog = $as("sign-in", HTMLDialogElement);
const tokenField = $as("token", HTMLInputElement);
const form = new LogInForm($as("log-in", HTMLFormElement), "Sign in", enter);

/** @type {Promise<void> | null} */
let asking = null;
let letIn = () => {};
/** @type {Promise<boolean> | null} */
let awaitingRole = null;

/** Takes what the address has brought: a token, or the provider's answer. */
export async function arrive() {
  // A server that has made its own token prints an address with it. No browser sends that part.
  const printed = new URLSearchParams(location.hash.slice(1)).get("token");
  if (printed) {
    keep(printed, false);
    history.replaceState(null, "", location.pathname);
  }
  const why = await finishSignOn();
  if (why && !token()) ask(why);
  offerPasswordChange();
}

/**
 * Ends when the user has signed in. Callers who ask meanwhile share that.
 * @param {string | null} why
 */
function ask(why) {
  asking ??= new Promise((resolve) => {
    letIn = resolve;
    dialog.showModal();
    form.begin(why);
    if ($("with-token").hasAttribute("open")) tokenField.focus();
  });
  return asking;
}

/** @param {string} why The server's reason for turning a request away. */
export function signIn(why) {
  const said = isPersonal() ? why : token() && "The server refused that token.";
  forget();
  withdrawPasswordChange();
  // Only a server that needs no token can be used without.
  dialog.setAttribute("closedby", "none");
  return ask(said);
}

function enter() {
  // What is on the page, or waits to be sent, may be someone else's.
  if (me) return location.reload();
  asking = null;
  dialog.close();
  offerPasswordChange();
  letIn();
}

/**
 * Whether the person has had no role, once it has one.
 * @param {() => void} onNone
 */
export function awaitRole(onNone) {
  awaitingRole ??= (async () => {
    let hasWaited = false;
    for (; isPersonal(); hasWaited = true) {
      const account = await readAccount();
      if (!account || account.role) break;
      document.body.classList.add("no-role");
      setText($("me"), account.name);
      $("log-out").hidden = false;
      onNone();
      await sleep(ROLE_POLL_MS);
    }
    document.body.classList.remove("no-role");
    return hasWaited;
  })().finally(() => {
    awaitingRole = null;
  });
  return awaitingRole;
}

export function drawOperator() {
  if (!me) return;
  document.body.dataset.role = me.role;
  $("me").title = `${me.name}, ${roleName(me)}`;
  setText($("me"), $("me").title);
  notice($("log-out"), token() && (isPersonal() ? "Sign out" : "Forget token"));
  $("offer-sign-in").hidden = token() !== null;
}

$("token-form").onsubmit = (event) => {
  event.preventDefault();
  keep(tokenField.value.trim(), false);
  tokenField.value = "";
  enter();
};
dialog.onclose = () => {
  if (dialog.open) return;
  // Not every browser knows `closedby`.
  if (asking && dialog.getAttribute("closedby") === "none") dialog.showModal();
  else asking = null;
};
$("offer-sign-in").onclick = () => {
  dialog.setAttribute("closedby", "any");
  ask(null);
};
$("log-out").onclick = logOut;
