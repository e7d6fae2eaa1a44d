// Every call of the cluster: read in pages, then kept up by events.
//
// Pages and events say enough to search by. Talkers, urgency and size are asked of a call's owner,
// and only while the call is on screen.

import { paced } from "../lib/pace.js";
import { byName } from "../lib/words.js";
import { callPath, failure, get, pages } from "./api.js";

/** With more new calls than this, pages are cheaper than a request for each. */
const MAX_SINGLE_READS = 200;
/** Leaves the browser connections for the stream and the open call. */
const READS_AT_ONCE = 3;
const RETRY_MS = 2000;

/** These change nothing that the list shows, and every idle call repeats the first. */
const IGNORED = ["inactive", "queued", "dequeued", "denied", "location", "media_flow"];
/** @type {Record<string, string>} */
const STATE_AFTER = { granted: "taken", idle: "idle", releasing: "releasing" };

/**
 * @typedef {object} Notes
 * @property {string} id
 * @property {string} state
 * @property {number} events How many have been applied to it.
 * @property {boolean} [exact] Its owner has described it since the last of those.
 * @property {number} [retryAt]
 * @property {string} [formerOwner]
 * @property {number} [movedAt]
 * @typedef {Partial<Call> & Notes} Listed
 */

export class CallIndex {
  /** Whether the list has been read to its end yet. */
  complete = false;
  /**
   * Why the list cannot be read, if it cannot.
   * @type {string | null}
   */
  problem = null;

  /** @type {Map<string, Listed>} */
  #calls = new Map();
  #sorted = true;
  /**
   * While pages are read: what events have said since, which a page must not undo.
   * @type {Map<string, Partial<Listed> | null> | null}
   */
  #newer = null;
  /**
   * Calls known only from an event, which does not say where they are.
   * @type {Set<string>}
   */
  #unplaced = new Set();
  /** @type {Listed[]} */
  #onScreen = [];
  #onChange;

  /** @param {() => void} onChange */
  constructor(onChange) {
    this.#onChange = onChange;
  }

  /** In order of name. */
  all() {
    if (!this.#sorted) {
      // Kept in order, so that the next sort has next to nothing to do.
      this.#calls = new Map([...this.#calls].sort(([a], [b]) => byName(a, b)));
      this.#sorted = true;
    }
    return [...this.#calls.values()];
  }

  /** @param {ApiEvent} event */
  apply(event) {
    if (!event.call || IGNORED.includes(event.type)) return;
    if (event.type === "ended") this.#remove(event.call);
    else {
      const call = this.#entry(event.call);
      const news = newsIn(event, call);
      Object.assign(call, news, { exact: false, events: call.events + 1 });
      this.#newer?.set(call.id, { ...this.#newer.get(call.id), ...news });
      if (!call.gateway) this.#unplaced.add(call.id);
    }
    this.#onChange();
  }

  /** @param {Listed[]} calls Those that are on screen. */
  watch(calls) {
    this.#onScreen = calls;
    this.#describeSome();
  }

  reread = paced(1000, async () => {
    const unseen = new Set(this.#calls.keys());
    const newer = new Map();
    this.#newer = newer;
    try {
      for await (const page of pages("calls", "calls")) {
        for (const summary of page) {
          if (newer.get(summary.id) === null) continue;
          Object.assign(this.#entry(summary.id), summary, newer.get(summary.id), { exact: false });
          unseen.delete(summary.id);
          this.#unplaced.delete(summary.id);
        }
        this.#onChange();
      }
      for (const id of unseen) if (!newer.has(id)) this.#remove(id);
      this.complete = true;
      this.problem = null;
    } catch (error) {
      this.problem = failure(error).message;
      this.reread();
    }
    this.#newer = null;
    this.#onChange();
  });

  #describeSome = paced(100, async () => {
    const flooded = this.#unplaced.size > MAX_SINGLE_READS;
    if (flooded && !this.#newer) this.reread();
    const unplaced = flooded ? [] : [...this.#unplaced].map((id) => this.#entry(id));
    const due = [...new Set([...this.#onScreen, ...unplaced])].filter((call) => !call.exact);
    const reader = async () => {
      for (let call = due.shift(); call; call = due.shift()) await this.#describe(call);
    };
    await Promise.all(Array.from({ length: READS_AT_ONCE }, reader));
  });

  /** @param {Listed} call */
  async #describe(call) {
    if ((call.retryAt ?? 0) > performance.now()) return;
    const { id, events } = call;
    try {
      const read = await get(callPath(id));
      const { state, grants, urgency, participants, owner, gateway, merged_into } = read;
      const answer = { state, grants, urgency, participants, owner, gateway, merged_into };
      // An event that overtook the answer knows better, and the call is asked again.
      if (call.events === events) Object.assign(call, answer, { exact: true });
      else Object.assign(call, { ...answer, ...call, grants, urgency, participants });
      this.#unplaced.delete(id);
    } catch (error) {
      if (failure(error).status === 404 && call.events === events && this.#calls.get(id) === call) {
        this.#remove(id);
      }
      call.retryAt = performance.now() + RETRY_MS;
    }
    this.#onChange();
  }

  /** @param {string} id */
  #entry(id) {
    let call = this.#calls.get(id);
    if (!call) {
      call = { id, state: "idle", events: 0 };
      this.#calls.set(id, call);
      this.#sorted = false;
    }
    return call;
  }

  /** @param {string} id */
  #remove(id) {
    this.#calls.delete(id);
    this.#unplaced.delete(id);
    this.#newer?.set(id, null);
  }
}

/**
 * @param {ApiEvent} event
 * @param {Listed} call
 */
function newsIn({ type, owner, gateway }, call) {
  if (type === "takeover") return { owner, formerOwner: call.owner, movedAt: performance.now() };
  if (type === "moved") return { gateway };
  return Object.hasOwn(STATE_AFTER, type) ? { state: STATE_AFTER[type] } : {};
}
