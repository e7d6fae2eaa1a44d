// What people and groups are called. A name is asked for when it is first shown, and fills in when it comes.

import { name, setText } from "../lib/dom.js";
import { paced, sleep } from "../lib/pace.js";
import { shortName } from "../lib/words.js";
import { get, retryIfUnready } from "./api.js";

/** IDs can be long, and a proxy may refuse an address of more than 8 KiB. */
const MAX_QUERY_CHARS = 6000;
const MAX_PER_REQUEST = 100;

/**
 * Null for an ID that has no name.
 * @type {Map<string, string | null>}
 */
const known = new Map();
/** @type {Set<string>} */
const wanted = new Set();

/** @param {string} id */
const isUri = (id) => /^sips?:/i.test(id);

/** @returns {NodeListOf<HTMLElement>} */
const labels = () => document.querySelectorAll("bdi[data-id]");

/**
 * The name of a group or a user, or else `fallback`.
 * @param {string} id
 */
export function named(id, fallback = shortName(id)) {
  const label = name(known.get(id) ?? fallback);
  label.title = id;
  Object.assign(label.dataset, { id, fallback });
  if (!known.has(id) && isUri(id)) {
    wanted.add(id);
    ask();
  }
  return label;
}

/**
 * What a call's participant goes by without a name. An ID that is a URI says nothing of the user: the
 * server has made it up, or it is that of a patched group, behind which the user is.
 * @param {string} id
 * @param {string} userId
 */
const unnamed = (id, userId) => (isUri(id) || id.startsWith(`${userId}~`) ? shortName(userId) : id);

/**
 * The name of someone who is in a call now.
 * @param {string} id
 * @param {string} userId
 */
export const participant = (id, userId) => named(userId, unnamed(id, userId));

/**
 * The name of someone who was in one, as it was then. Its ID may be another person's by now.
 * @param {Turn | ApiEvent} past
 */
export function asThen({ participant: id, mcptt_id, name: called }) {
  return Object.assign(name(called ?? unnamed(id, mcptt_id)), { title: mcptt_id });
}

/** Forgets the names that are not on the page, and asks again for those that are. */
export function rereadNames() {
  const shown = new Set([...labels()].map((label) => label.dataset.id));
  for (const id of known.keys()) {
    if (shown.has(id)) wanted.add(id);
    else known.delete(id);
  }
  ask();
}

const ask = paced(50, async () => {
  // Whoever is drawing has more to ask.
  await sleep(0);
  await readWanted();
});

async function readWanted() {
  while (wanted.size) {
    const query = takeBatch();
    // IDs serve meanwhile, and the next reading tries again.
    const answer = await get(`names?${query}`).catch((error) => retryIfUnready(error, rereadNames));
    for (const id of query.getAll("id")) {
      known.set(id, answer ? (answer.names[id] ?? null) : (known.get(id) ?? null));
    }
  }
  for (const label of labels()) {
    const { id = "", fallback = "" } = label.dataset;
    setText(label, known.get(id) ?? fallback);
  }
}

function takeBatch() {
  const query = new URLSearchParams();
  for (const id of [...wanted].slice(0, MAX_PER_REQUEST)) {
    wanted.delete(id);
    query.append("id", id);
    if (query.toString().length > MAX_QUERY_CHARS) break;
  }
  return query;
}
