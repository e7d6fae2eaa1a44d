// This page's login. It keeps a token, and never a password. `logging_in.rs` is the other end.

import { sleep, timeout } from "../lib/pace.js";
import { sentence } from "../lib/words.js";

const PATIENCE_MS = 15_000;
/** Whoever logs out is about to walk away. */
const LOG_OUT_PATIENCE_MS = 3000;
const RETRY_MS = 2000;
const SERVER = new URL("../../", import.meta.url);
const { page } = document.body.dataset;

/**
 * A name in the browser's storage. Several servers may be below one proxy's address.
 * @param {string} what
 */
export const keyFor = (what) => `mcptt-${what} ${SERVER.pathname}${page}`;

const TOKEN = keyFor("token");
/** A token whose logging out the server has yet to hear of. */
const ENDING = keyFor("ending");
/** Set while the next person at this browser may not be the one that the provider remembers. */
export const HAS_LEFT = keyFor("left");
const DEVICE = "mcptt-device";

const remembered = localStorage.getItem(TOKEN);
if (remembered && !sessionStorage.getItem(TOKEN)) sessionStorage.setItem(TOKEN, remembered);

export const token = () => sessionStorage.getItem(TOKEN);
/** Whether the token is a person's, and not one for the API. */
export const isPersonal = () => Boolean(token()?.startsWith("page_"));
const isRemembered = () => token() !== null && localStorage.getItem(TOKEN) === token();

/**
 * @param {string} secret
 * @param {boolean} stay Whether it outlasts the tab.
 */
export function keep(secret, stay) {
  sessionStorage.setItem(TOKEN, secret);
  if (stay) localStorage.setItem(TOKEN, secret);
}

export function forget() {
  if (isRemembered()) localStorage.removeItem(TOKEN);
  sessionStorage.removeItem(TOKEN);
}

/**
 * @typedef {object} Answer
 * @property {number} status 0 if there is none.
 * @property {string | null} why Why it has failed, if it has.
 * @property {any} body
 */

/**
 * A request below /login.
 * @param {string} method
 * @param {string} path
 * @param {{ body?: object, bearer?: string | null, patienceMs?: number }} options
 * @returns {Promise<Answer>}
 */
export async function call(method, path, { body, bearer, patienceMs = PATIENCE_MS } = {}) {
  const response = await fetch(new URL(`login/${path}`, SERVER), {
    method,
    body: body && new Blob([JSON.stringify(body)], { type: "application/json" }),
    headers: bearer ? { Authorization: `Bearer ${bearer}` } : {},
    signal: timeout(patienceMs),
    cache: "no-store",
  }).catch(() => null);
  const said = await response?.json().catch(() => null);
  if (response?.status === 204 || (response?.ok && said)) {
    return { status: response.status, why: null, body: said };
  }
  // What is not the server's own word is a proxy's.
  return response && said?.detail
    ? { status: response.status, why: sentence(said.detail), body: null }
    : { status: 0, why: "The server does not answer.", body: null };
}

/**
 * Whether asking again may bring another answer.
 * @param {Answer} answer
 */
export const isPassing = ({ status }) => status === 0 || status === 503;

/**
 * The first answer to a request that is no such passing failure.
 * @param {() => Promise<Answer>} ask
 * @param {(answer: Answer) => void} onFailure
 */
export async function insist(ask, onFailure = () => {}) {
  for (;;) {
    const answer = await ask();
    if (!isPassing(answer)) return answer;
    onFailure(answer);
    await sleep(RETRY_MS);
  }
}

/** @returns {Promise<Account | null>} */
export const readAccount = async () =>
  (await insist(() => call("GET", "session", { bearer: token() }))).body;

/** 256 bits that nobody can guess. */
export const random = () => base64url(crypto.getRandomValues(new Uint8Array(32)));

/** @param {Uint8Array} bytes */
export const base64url = (bytes) =>
  btoa(String.fromCharCode(...bytes))
    .replaceAll("+", "-")
    .replaceAll("/", "_")
    .replaceAll("=", "");

/** A secret by which the server knows this browser again, so that others cannot lock it out. */
export function device() {
  const secret = localStorage.getItem(DEVICE) ?? random();
  localStorage.setItem(DEVICE, secret);
  return secret;
}

/**
 * Logs in, in place of any login that the tab had. Returns why it could not.
 * @param {object} proof
 * @param {boolean} stay
 */
export async function logIn(proof, stay) {
  const { why, body } = await call("POST", "session", { body: { page, with: proof } });
  if (why) return why;
  end();
  keep(body.token, stay);
  return null;
}

/** Loads the page afresh, so that nothing of the person stays on it. */
export async function logOut() {
  if (isPersonal()) localStorage.setItem(HAS_LEFT, "yes");
  await Promise.race([end(), sleep(LOG_OUT_PATIENCE_MS)]);
  location.reload();
}

function end() {
  if (isPersonal()) sessionStorage.setItem(ENDING, token() ?? "");
  forget();
  return tellOfEnding();
}

async function tellOfEnding() {
  const bearer = sessionStorage.getItem(ENDING);
  if (!bearer) return;
  await insist(() => call("DELETE", "session", { bearer }));
  if (sessionStorage.getItem(ENDING) === bearer) sessionStorage.removeItem(ENDING);
}

/**
 * A change of password that is under way. The server ends the old token before it gives the new one.
 * @type {Promise<Answer> | null}
 */
export let renewal = null;

/**
 * Returns why it could not.
 * @param {string} present
 * @param {string} next
 */
export async function changePassword(present, next) {
  const body = { present, new: next, device: device() };
  renewal = call("PUT", "password", { body, bearer: token() }).then((answer) => {
    if (!answer.why) keep(answer.body.token, isRemembered());
    renewal = null;
    return answer;
  });
  return (await renewal).why;
}

tellOfEnding();
