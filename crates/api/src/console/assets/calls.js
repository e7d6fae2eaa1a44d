// Every call of the cluster: read in pages, then kept up by events.
//
// Pages and events say enough to search by. Talkers, urgency and size are asked of a call's owner,
// and only while the call is on screen.

import { callPath, get, pages } from "./api.js";
import { paced } from "./pace.js";
import { byName } from "./words.js";

/** With more new calls than this, pages are cheaper than a request for each. */
const MAX_SINGLE_READS = 200;
/** Leaves the browser connections for the stream and the open call. */
const READS_AT_ONCE = 3;
const RETRY_MS = 2000;

/** These change nothing that the list shows, and every idle call repeats the first. */
const IGNORED = ["inactive", "queued", "dequeued", "denied", "location", "media_flow"];
const STATE_AFTER = { granted: "taken", idle: "idle", releasing: "releasing" };

export class Calls {
  /** Whether the list has been read to its end yet. */
  complete = false;
  /** Why the list cannot be read, if it cannot. */
  problem = null;

  #calls = new Map();
  #sorted = true;
  /** While pages are read: what events have said since, which a page must not undo. */
  #newer = null;
  /** Calls known only from an event, which does not say where they are. */
  #unplaced = new Set();
  #onScreen = [];
  #onChange;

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

  /** Says which calls are on screen. */
  watch(calls) {
    this.#onScreen = calls;
    this.#describeSome();
  }

  reread = paced(1000, async () => {
    const unseen = new Set(this.#calls.keys());
    const newer = (this.#newer = new Map());
    try {
      for await (const page of pages("calls", "calls")) {
        for (const summary of page.filter(({ id }) => newer.get(id) !== null)) {
          Object.assign(this.#entry(summary.id), summary, newer.get(summary.id), { exact: false });
          unseen.delete(summary.id);
          this.#unplaced.delete(summary.id);
        }
        this.#onChange();
      }
      for (const id of unseen) if (!newer.has(id)) this.#remove(id);
      [this.complete, this.problem] = [true, null];
    } catch (error) {
      this.problem = error.message;
      this.reread();
    }
    this.#newer = null;
    this.#onChange();
  });

  #describeSome = paced(100, async () => {
    const flooded = this.#unplaced.size > MAX_SINGLE_READS;
    if (flooded && !this.#newer) this.reread();
    const unplaced = flooded ? [] : [...this.#unplaced].map((id) => this.#calls.get(id));
    const due = [...new Set([...this.#onScreen, ...unplaced])].filter((call) => !call.exact);
    const reader = async () => {
      while (due.length) await this.#describe(due.shift());
    };
    await Promise.all(Array.from({ length: READS_AT_ONCE }, reader));
  });

  async #describe(call) {
    if (call.retryAt > performance.now()) return;
    const { id, events } = call;
    try {
      const { state, talkers, urgency, participants, owner, gateway } = await get(callPath(id));
      const answer = { state, talkers, urgency, participants, owner, gateway };
      // An event that overtook the answer knows better, and the call is asked again.
      if (call.events === events) Object.assign(call, answer, { exact: true });
      else Object.assign(call, { ...answer, ...call, talkers, urgency, participants });
      this.#unplaced.delete(id);
    } catch (error) {
      if (error.status === 404 && call.events === events && this.#calls.get(id) === call) {
        this.#remove(id);
      }
      call.retryAt = performance.now() + RETRY_MS;
    }
    this.#onChange();
  }

  #entry(id) {
    if (!this.#calls.has(id)) {
      this.#calls.set(id, { id, state: "idle", events: 0 });
      this.#sorted = false;
    }
    return this.#calls.get(id);
  }

  #remove(id) {
    this.#calls.delete(id);
    this.#unplaced.delete(id);
    this.#newer?.set(id, null);
  }
}

function newsIn({ type, owner, gateway }, call) {
  if (type === "takeover") return { owner, formerOwner: call.owner, movedAt: performance.now() };
  if (type === "moved") return { gateway };
  return Object.hasOwn(STATE_AFTER, type) ? { state: STATE_AFTER[type] } : {};
}
