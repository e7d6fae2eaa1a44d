// What happened in a call, the latest first.

import { callPath, getLines } from "./api.js";
import { $, element, fill, name } from "./dom.js";
import { paced, sleep } from "./pace.js";
import { denyCause, endReason, revokeCause, spaced } from "./words.js";

const MAX_ENTRIES = 200;
/** Each reading is of the whole history, so a long one is read less often. */
const REST_MS_PER_EVENT = 0.5;
const RETRY_MS = 2000;

/** For each type that is shown: whom it is about, what happened, and any detail. */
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
  merged: () => [null, "Merged into another call"],
  split: () => [null, "Split off again"],
  takeover: (it) => [it.owner, "took the call over", `epoch ${it.epoch}`],
  releasing: () => [null, "The call is being released"],
  ended: () => [null, "The call ended"],
};

const clock = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });

const isShown = (event) => Object.hasOwn(SENTENCES, event.type);

/** Always the gateway's history: live events have no time, and could repeat or skip part of it. */
export class Timeline {
  #call;
  #onProblem;
  #closed = false;

  constructor(call, onProblem) {
    [this.#call, this.#onProblem] = [call, onProblem];
    $("timeline").replaceChildren();
  }

  close() {
    this.#closed = true;
  }

  apply(event) {
    if (isShown(event)) this.refresh();
  }

  refresh = paced(300, async () => {
    if (this.#closed) return;
    try {
      const events = await getLines(callPath(this.#call, "events"));
      if (this.#closed) return;
      fill($("timeline"), news(events).slice(-MAX_ENTRIES).reverse(), entry);
      this.#onProblem(null);
      await sleep(events.length * REST_MS_PER_EVENT);
    } catch (error) {
      if (error.status === 400 || error.status === 404) return;
      this.#onProblem(`The timeline may be out of date. ${error.message}`);
      setTimeout(this.refresh, RETRY_MS);
    }
  });
}

/** Leaves out places in the queue that are only announced again, as after a takeover. */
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

function entry(event) {
  const [who, what, detail] = SENTENCES[event.type](event);
  const time = element("time", "quiet", clock.format(new Date(event.time)));
  time.dateTime = time.title = event.time;
  const words = [who && name(who), ` ${what} `, detail && element("span", "quiet", detail)];
  return element("li", event.type, time, element("p", "", ...words));
}
