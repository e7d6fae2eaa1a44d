// Requests to /v1. The token travels only in a header.

import { askForToken } from "./dialogs.js";

const TOKEN = "mcptt-token";
const PATIENCE_MS = 15_000;
const MAX_PAGE = 1000;

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;
export const forgetToken = () => sessionStorage.removeItem(TOKEN);

/** A failed request. Its status is 0 if no answer came. */
class Failure extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** The path of a call, or of something in it. */
export function callPath(...segments) {
  // Browsers resolve these even when encoded, which would send the request to another route.
  const dots = segments.find((segment) => segment === "." || segment === "..");
  if (dots) throw new Failure(400, `A browser cannot address the ID “${dots}”.`);
  return `calls/${segments.map(encodeURIComponent).join("/")}`;
}

/** A successful response. It asks for the token for as long as the server refuses it. */
export async function request(path, { method, signal } = {}) {
  for (;;) {
    const token = sessionStorage.getItem(TOKEN);
    const response = await fetch(`v1/${path}`, {
      method,
      headers: token ? { Authorization: `Bearer ${token}` } : {},
      signal: signal ?? AbortSignal.timeout(PATIENCE_MS),
      cache: "no-store",
    }).catch(() => {
      throw new Failure(0, "The gateway does not answer.");
    });
    if (response.ok) return response;
    const problem = await response.json().catch(() => ({}));
    if (response.status !== 401) {
      throw new Failure(response.status, `The gateway says: ${problem.detail ?? response.status}.`);
    }
    // Another request may have got a new one meanwhile.
    if (token === sessionStorage.getItem(TOKEN)) {
      sessionStorage.setItem(TOKEN, await askForToken(token !== null));
    }
  }
}

export const get = async (path) => (await request(path)).json();

export async function getLines(path) {
  const text = await (await request(path)).text();
  return text.split("\n").filter(Boolean).map((line) => JSON.parse(line));
}

/** The pages of a list, up to `most` entries in all. */
export async function* pages(path, field, most = Infinity) {
  let after = null;
  do {
    const query = new URLSearchParams({ limit: Math.min(most, MAX_PAGE), ...(after && { after }) });
    const page = await get(`${path}?${query}`);
    yield page[field];
    most -= page[field].length;
    after = page.next;
  } while (after && most > 0);
}

/** Saves a response as a file. A plain link could not carry the token. */
export async function download(path, fileName) {
  const href = URL.createObjectURL(await (await request(path)).blob());
  Object.assign(document.createElement("a"), { href, download: fileName }).click();
  setTimeout(() => URL.revokeObjectURL(href), PATIENCE_MS);
}
