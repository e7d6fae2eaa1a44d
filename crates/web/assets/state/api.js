// Requests to /v1. The token travels only in a header.

import { rowNotes } from "../lib/words.js";

const TOKEN = "mcptt-token";
const PATIENCE_MS = 15_000;
const RETRY_MS = 2000;
const MAX_PAGE = 1000;

// A server that has made its own token prints an address with it. No browser sends that part.
const printed = new URLSearchParams(location.hash.slice(1)).get("token");
if (printed) {
  sessionStorage.setItem(TOKEN, printed);
  history.replaceState(null, "", location.pathname);
}

/** @type {(wasRefused: boolean) => Promise<string>} */
let askForToken;
/** @param {typeof askForToken} ask */
export function signInWith(ask) {
  askForToken = ask;
}

export const token = () => sessionStorage.getItem(TOKEN);
export const forgetToken = () => sessionStorage.removeItem(TOKEN);

/** @type {(ms: number) => AbortSignal} The type checker is older than this function. */
const timeout = (ms) => /** @type {any} */ (AbortSignal).timeout(ms);

/** A failed request. Its status is 0 if no answer came. */
export class Failure extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/**
 * What was thrown, as a failure. A response that breaks off throws an error of the browser's own.
 * @param {unknown} thrown
 */
export const failure = (thrown) =>
  thrown instanceof Failure ? thrown : new Failure(0, "The gateway does not answer.");

/**
 * Runs `job` again soon if the gateway was not ready, as before it has read its store.
 * @param {unknown} thrown
 * @param {() => unknown} job
 */
export function retryIfUnready(thrown, job) {
  if (failure(thrown).status === 503) setTimeout(job, RETRY_MS);
}

/**
 * A path below /v1.
 * @param {string[]} segments
 */
export function route(...segments) {
  // Browsers resolve these even when encoded, which would send the request to another route.
  const dots = segments.find((segment) => segment === "." || segment === "..");
  if (dots) throw new Failure(400, `A browser cannot address the ID “${dots}”.`);
  return segments.map(encodeURIComponent).join("/");
}

/**
 * The path of a call, or of something in it.
 * @param {string[]} segments
 */
export const callPath = (...segments) => route("calls", ...segments);

/**
 * A successful response. It asks for the token for as long as the server refuses it.
 * @param {string} path
 * @param {{ method?: string, body?: Blob, headers?: object, signal?: AbortSignal, patienceMs?: number }} options
 */
export async function request(path, options = {}) {
  const { method, body, headers, signal, patienceMs = PATIENCE_MS } = options;
  for (;;) {
    const sent = token();
    const response = await fetch(`v1/${path}`, {
      method,
      body,
      headers: { ...headers, ...(sent && { Authorization: `Bearer ${sent}` }) },
      signal: signal ?? timeout(patienceMs),
      cache: "no-store",
    }).catch((error) => {
      throw failure(error);
    });
    if (response.ok) return response;
    const problem = await response.json().catch(() => ({}));
    if (response.status !== 401) {
      const said = `The gateway says: ${problem.detail ?? response.status}.`;
      throw new Failure(response.status, [said, ...rowNotes(problem.errors ?? [])].join("\n"));
    }
    // Another request may have got a new one meanwhile.
    if (sent === token()) {
      sessionStorage.setItem(TOKEN, await askForToken(sent !== null));
    }
  }
}

/** @param {string} path */
export const get = async (path) => (await request(path)).json();

/**
 * Null if there is no such thing.
 * @param {string} path
 */
export const getIfAny = (path) =>
  get(path).catch((error) => (failure(error).status === 404 ? null : Promise.reject(error)));

/**
 * A file. A plain link to it could not carry the token.
 * @param {string} path
 */
export const getBlob = async (path) =>
  (await request(path, { patienceMs: 4 * PATIENCE_MS })).blob();

/** @param {string} path */
export const remove = (path) => request(path, { method: "DELETE" });

/**
 * @param {string} method
 * @param {string} path
 * @param {object} value
 */
export async function send(method, path, value, headers = {}) {
  const body = new Blob([JSON.stringify(value)], { type: "application/json" });
  return (await request(path, { method, body, headers })).json();
}

/** @param {string} path */
export async function getLines(path) {
  const text = await (await request(path)).text();
  return text
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));
}

/**
 * The pages of a list, up to `most` entries in all.
 * @param {string} path
 * @param {string} field
 */
export async function* pages(path, field, most = Infinity) {
  let after = "";
  let left = most;
  do {
    const query = new URLSearchParams({ limit: String(Math.min(left, MAX_PAGE)) });
    if (after) query.set("after", after);
    const page = await get(`${path}?${query}`);
    yield page[field];
    left -= page[field].length;
    after = page.next;
  } while (after && left > 0);
}

/**
 * The entries of those pages.
 * @param {string} path
 * @param {string} field
 */
export async function getAll(path, field, most = Infinity) {
  const all = [];
  for await (const page of pages(path, field, most)) all.push(...page);
  return all;
}
