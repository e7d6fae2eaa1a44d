// Colleagues' emergency alerts, on the radio's page.

import { $, element, fill, name, notice } from "../lib/dom.js";
import { count, dateAndTime } from "../lib/words.js";
import { Alarm } from "./alarm.js";

export class Alerts {
  #isTalking = false;
  #stopSound = () => {};
  #alarm;

  /** @param {import("./audio.js").Sound} sound */
  constructor(sound) {
    this.#alarm = new Alarm($("silence"), () => {
      if (this.#isTalking || sound.isMuted) return false;
      this.#stopSound = sound.tone("alert");
      return true;
    });
    $("silence").addEventListener("click", () => this.#stopSound());
  }

  /** @param {import("./channel.js").Channel} channel */
  draw(channel) {
    // The microphone would pick the alarm up.
    this.#isTalking = channel.isPressed;
    if (this.#isTalking) this.#stopSound();
    // A channel that has yet to be told leaves the last one's alerts up.
    if (!channel.alerts) return;
    const { alerts, more } = channel.alerts;
    $("alerts").hidden = !alerts.length;
    fill($("alert-list"), alerts, item);
    notice($("alert-count"), more ? `and ${count(more, "earlier alert")}` : null);
    this.#alarm.follow(alerts);
  }
}

/** @param {import("./messages.js").ColleaguesAlert} alert */
function item({ name: who, group_name, raised_at }) {
  return element(
    "li",
    "",
    element("strong", "", "Emergency: ", name(who), " in ", name(group_name)),
    element("span", "", `since ${dateAndTime(raised_at)}`),
  );
}
