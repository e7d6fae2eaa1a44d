// Requests to /v1. The token travels only in a header.

import { timeout } from "../lib/pace.js";
import { rowNotes, sentence } from "../lib/words.js";
import { renewal, token } from "../login/session.js";

const PATIENCE_MS = 15_000;
const RETRY_MS = 2000;
const MAX_PAGE = 1000;

/**
 * @typedef {object} Door What a request waits for when it is turned away.
 * @property {(why: string) => Promise<void>} signIn
 * @property {() => Promise<boolean>} awaitRole Says whether the person had none.
 */

/** @type {Door} */
let door;
/** @param {Door} given */
export function signInWith(given) {
  door = given;
}

/** A failed request. Its status is 0 if no answer came. */
export class Failure extends Error {
  /**
   * @param {number} status
   * @param {string} message
   * @param {string} [field] The field or parameter at fault.
   */
  constructor(status, message, field) {
    super(message);
    this.status = status;
    this.field = field;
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
 * A successful response. It has its user sign in for as long as the server asks for that.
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
    // A change is not made later, when whoever asked for it may have gone.
    if (response.status === 403 && !method && (await door.awaitRole())) continue;
    if (response.status !== 401) {
      const said = `The gateway says: ${problem.detail ?? response.status}.`;
      const lines = [said, ...rowNotes(problem.errors ?? [])];
      throw new Failure(response.status, lines.join("\n"), problem.field);
    }
    await renewal;
    // There may be a new one by now.
    if (sent === token()) await door.signIn(sentence(problem.detail ?? "sign in again"));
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
