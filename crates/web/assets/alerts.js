// Emergency alerts, above everything else until they are cancelled.
//
// They are asked for, and not taken from the event stream, since a hidden tab gives that up.

import { link } from "./address.js";
import { getAll, getIfAny, remove, route } from "./api.js";
import { $, button, element, fill, notice } from "./dom.js";
import { ask } from "./form.js";
import { named } from "./names.js";
import { paced } from "./pace.js";
import { playTone } from "./radio/tones.js";
import { dateAndTime, number, place } from "./words.js";

const MAX_SHOWN = 50;
const MAX_READ = 5000;
const ALARM_EVERY_MS = 5000;

/** @param {Alert} alert */
const keyOf = ({ group, user, raised_at }) => JSON.stringify([group, user, raised_at]);

export class Alerts {
  /** @type {Alert[]} */
  #alerts = [];
  /** @type {Set<string>} */
  #silenced = new Set();
  /** @type {AudioContext | null} */
  #speaker = null;
  #soundedAt = -Infinity;
  #onChange;

  /** @param {() => void} onChange */
  constructor(onChange) {
    this.#onChange = onChange;
    // Browsers keep a page silent until it has been clicked or typed in.
    for (const type of ["click", "keydown"]) {
      addEventListener(type, () => {
        this.#speaker ??= new AudioContext();
        this.#speaker.resume();
      });
    }
    $("silence").onclick = () => {
      this.#silenced = new Set(this.#alerts.map(keyOf));
      this.#sound();
    };
  }

  get areRaised() {
    return this.#alerts.length > 0;
  }

  refresh = paced(200, async () => {
    // In an outage, which the event stream reports, the last known alerts stay up.
    const all = await readNewestFirst().catch(() => null);
    if (all) {
      this.#alerts = all.slice(0, MAX_SHOWN);
      const part = all.length > MAX_SHOWN ? `, of which these are the newest ${MAX_SHOWN}` : "";
      notice($("alert-count"), all.length > 1 ? `${number(all.length)} alerts${part}` : null);
    }
    $("alerts").hidden = !this.areRaised;
    const items = fill($("alert-list"), this.#alerts, (alert) => this.#item(alert), keyOf);
    this.#sound();
    this.#onChange();
    await Promise.all(this.#alerts.map((alert, at) => showLatestPlace(alert, items[at])));
  });

  #sound() {
    const isNew = this.#alerts.some((alert) => !this.#silenced.has(keyOf(alert)));
    $("silence").hidden = !isNew;
    if (!isNew || this.#speaker?.state !== "running") return;
    if (performance.now() - this.#soundedAt < ALARM_EVERY_MS) return;
    this.#soundedAt = performance.now();
    playTone(this.#speaker, "emergency");
  }

  /** @param {Alert} alert */
  #item({ group, user: id, raised_at, location }) {
    const who = link({ view: "people", user: id }, named(id));
    const cancel = () =>
      ask({
        title: ["Cancel the alert of ", named(id), "?"],
        note: "Do so when it has been dealt with. The group's members are told.",
        danger: "Cancel the alert",
        submit: () => remove(route("alerts", group, id)),
      }).then(this.refresh);
    return element(
      "li",
      "",
      element("strong", "", "Emergency: ", who, " in ", link({ call: group }, named(group))),
      element("span", "", dateAndTime(raised_at)),
      element("span", "place", location ? `at ${place(location)}` : "position unknown"),
      button("Cancel the alert", cancel, "for-dispatcher"),
    );
  }
}

async function readNewestFirst() {
  /** @type {Alert[]} */
  const all = await getAll("alerts", "alerts", MAX_READ);
  return all.sort((a, b) => Date.parse(b.raised_at) - Date.parse(a.raised_at));
}

/**
 * Whoever raised an alert may have moved, or have said only earlier where it is.
 * @param {Alert} alert
 * @param {HTMLElement} item
 */
async function showLatestPlace(alert, item) {
  /** @type {UserLocation | null} */
  const latest = await getIfAny(route("users", alert.user, "location")).catch(() => null);
  const node = item.querySelector(".place");
  if (!latest || !(node instanceof HTMLElement)) return;
  if (alert.location && latest.reported_at <= alert.raised_at) return;
  notice(node, `at ${place(latest)}, reported ${dateAndTime(latest.reported_at)}`);
}
