// Emergency alerts, above everything else until they are cancelled.
//
// They are polled, and not taken from the event stream, which can lag and which a hidden tab gives up.

import { link } from "../lib/address.js";
import { $, button, element, fill, notice } from "../lib/dom.js";
import { paced } from "../lib/pace.js";
import { dateAndTime, number, place } from "../lib/words.js";
import { Alarm, keyOf } from "../radio/alarm.js";
import { playTone } from "../radio/tones.js";
import { getAll, getIfAny, remove, route } from "../state/api.js";
import { named } from "../state/names.js";
import { isOwn } from "../state/role.js";
import { ask } from "./form.js";

const MAX_SHOWN = 50;
const MAX_READ = 5000;
const POLL_MS = 1000;
const PLACES_REST_MS = 2000;

export class Alerts {
  /** @type {Alert[]} */
  #alerts = [];
  /** @type {AudioContext | null} */
  #speaker = null;
  #alarm = new Alarm($("silence"), () => {
    if (this.#speaker?.state !== "running") return false;
    playTone(this.#speaker, "emergency");
    return true;
  });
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
    setInterval(this.#refresh, POLL_MS);
    this.#refresh();
  }

  get areRaised() {
    return this.#alerts.length > 0;
  }

  /** For when they can no longer be read, or silenced. */
  withdraw() {
    this.#alerts = [];
    this.#alarm.follow([]);
    this.#onChange();
  }

  #refresh = paced(200, async () => {
    // In an outage, which the event stream reports, the last known alerts stay up.
    const all = await readNewestFirst().catch(() => null);
    if (all) {
      this.#alerts = all.slice(0, MAX_SHOWN);
      const part = all.length > MAX_SHOWN ? `, of which these are the newest ${MAX_SHOWN}` : "";
      notice($("alert-count"), all.length > 1 ? `${number(all.length)} alerts${part}` : null);
    }
    $("alerts").hidden = !this.areRaised;
    fill($("alert-list"), this.#alerts, (alert) => this.#item(alert), keyOf);
    this.#alarm.follow(this.#alerts);
    this.#onChange();
    this.#showPlaces();
  });

  #showPlaces = paced(PLACES_REST_MS, () => {
    const items = $("alert-list").children;
    return Promise.all(this.#alerts.map((alert, at) => showLatestPlace(alert, items[at])));
  });

  /** @param {Alert} alert */
  #item({ group, user: id, raised_at, location }) {
    const who = link({ view: "people", user: id }, named(id));
    const cancel = () =>
      ask({
        title: ["Cancel the alert of ", named(id), "?"],
        note: "Do so when it has been dealt with. The group's members are told.",
        danger: "Cancel the alert",
        submit: () => remove(route("alerts", group, id)),
      }).then(this.#refresh);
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
 * @param {Element} item
 */
async function showLatestPlace(alert, item) {
  if (!isOwn(alert.user)) return;
  /** @type {UserLocation | null} */
  const latest = await getIfAny(route("users", alert.user, "location")).catch(() => null);
  const node = item.querySelector(".place");
  if (!latest || !(node instanceof HTMLElement)) return;
  if (alert.location && latest.reported_at <= alert.raised_at) return;
  notice(node, `at ${place(latest)}, reported ${dateAndTime(latest.reported_at)}`);
}
