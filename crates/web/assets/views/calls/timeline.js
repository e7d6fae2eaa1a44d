// What happened in a call, the latest first.

import { $, element, fill, name } from "../../lib/dom.js";
import { paced, sleep } from "../../lib/pace.js";
import { denyCause, endReason, revokeCause, spaced } from "../../lib/words.js";
import { callPath, failure, get, getLines } from "../../state/api.js";
import { asThen } from "../../state/names.js";
import { mayDispatch } from "../../state/role.js";
import { playButton } from "../recordings/player.js";

const MAX_ENTRIES = 200;
/** Each reading is of the whole history, so a long one is read less often. */
const REST_MS_PER_EVENT = 0.5;
const RETRY_MS = 2000;
/** A turn is among the recordings by this long after its event. */
const RECORDING_LAG_MS = 700;
/** The history and the recorder each read the clock for themselves. */
const SAME_MOMENT_MS = 250;

/**
 * For each type that is shown: whom it is about, what happened, and any detail.
 * @type {Record<string, (event: ApiEvent) => [who: string | null, what: string, detail?: string]>}
 */
const SENTENCES = {
  created: () => [null, "The call began"],
  granted: (it) => [
    it.participant,
    it.overriding ? "overrode the talker" : "got the floor",
    `priority ${it.priority}`,
  ],
  queued: (it) => [it.participant, "is queued", `position ${it.position}`],
  dequeued: (it) => [it.participant, "left the queue", endReason(it.reason)],
  denied: (it) => [it.participant, "was denied", denyCause(it.cause)],
  revoked: (it) => [it.participant, "was revoked", revokeCause(it.cause)],
  released: (it) => [it.participant, "stopped talking", endReason(it.reason)],
  urgency: (it) => [null, `Urgency is now ${spaced(it.urgency)}`],
  merged: () => [null, "Patched into another call"],
  split: () => [null, "Split off again"],
  takeover: (it) => [it.owner, "took the call over", `epoch ${it.epoch}`],
  releasing: () => [null, "The call is being released"],
  ended: () => [null, "The call ended"],
};

const clock = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });

/** @param {ApiEvent} event */
const isShown = (event) => Object.hasOwn(SENTENCES, event.type);

/** Always the gateway's history: live events have no time, and could repeat or skip part of it. */
export class Timeline {
  #call;
  #onProblem;
  #closed = false;
  /** @type {ApiEvent[]} */
  #shown = [];
  /** @type {Turn[]} */
  #recorded = [];

  /**
   * @param {string} call
   * @param {(problem: string | null) => void} onProblem
   */
  constructor(call, onProblem) {
    this.#call = call;
    this.#onProblem = onProblem;
    $("timeline").replaceChildren();
  }

  close() {
    this.#closed = true;
  }

  /** @param {ApiEvent} event */
  apply(event) {
    if (isShown(event)) this.refresh();
  }

  refresh = paced(300, async () => {
    if (this.#closed) return;
    try {
      const events = await getLines(callPath(this.#call, "events"));
      if (this.#closed) return;
      this.#shown = news(events).slice(-MAX_ENTRIES).reverse();
      this.#draw();
      if (mayDispatch()) this.#findRecordings();
      this.#onProblem(null);
      await sleep(events.length * REST_MS_PER_EVENT);
    } catch (thrown) {
      const error = failure(thrown);
      if (error.status === 400 || error.status === 404) return;
      this.#onProblem(`The timeline may be out of date. ${error.message}`);
      setTimeout(this.refresh, RETRY_MS);
    }
  });

  #findRecordings = paced(1000, async () => {
    await sleep(RECORDING_LAG_MS);
    const query = new URLSearchParams({ call: this.#call, limit: String(MAX_ENTRIES) });
    if (this.#shown.length) query.set("from", this.#shown[this.#shown.length - 1].time);
    // The recordings' own view says why there are none.
    const found = await get(`recordings?${query}`).catch(() => null);
    if (!found || this.#closed) return;
    this.#recorded = found.recordings.filter((/** @type {Turn} */ turn) => turn.audio);
    this.#draw();
  });

  #draw() {
    const entries = this.#shown.map((event) => ({ event, turn: turnOf(event, this.#recorded) }));
    fill($("timeline"), entries, entry);
  }
}

/**
 * Leaves out places in the queue that are only announced again, as after a takeover.
 * @param {ApiEvent[]} events
 */
function news(events) {
  const places = new Map();
  return events.filter(isShown).filter(({ type, participant, mcptt_id, position }) => {
    const who = JSON.stringify([participant, mcptt_id]);
    if (type === "created") places.clear();
    if (type === "granted" || type === "dequeued") places.delete(who);
    if (type !== "queued") return true;
    const before = places.get(who);
    places.set(who, position);
    return position !== before;
  });
}

/**
 * The turn that began with this event, if one did.
 * @param {ApiEvent} event
 * @param {Turn[]} turns
 */
function turnOf(event, turns) {
  if (event.type !== "granted") return undefined;
  /** @param {Turn} turn */
  const distance = (turn) => Math.abs(Date.parse(turn.from ?? "") - Date.parse(event.time));
  return turns
    .filter((turn) => turn.participant === event.participant && distance(turn) <= SAME_MOMENT_MS)
    .sort((a, b) => distance(a) - distance(b))[0];
}

/** @param {{ event: ApiEvent, turn?: Turn }} entry */
function entry({ event, turn }) {
  const [who, what, detail] = SENTENCES[event.type](event);
  const time = element("time", "quiet", clock.format(new Date(event.time)));
  time.dateTime = event.time;
  time.title = event.time;
  const subject = who && (who === event.participant ? asThen(turn ?? event) : name(who));
  const words = [subject, ` ${what} `, detail && element("span", "quiet", detail)];
  return element("li", event.type, time, element("p", "", ...words), turn && playButton(turn));
}
