// The dispatcher's radio: it listens to several groups, and talks to one of them.

import { link } from "./address.js";
import { token } from "./api.js";
import { $, $as, button, element, fill, name, notice } from "./dom.js";
import { named } from "./names.js";
import { Sound, soundObstacle } from "./radio/audio.js";
import { holdToTalk } from "./radio/button.js";
import { Channel, standing } from "./radio/channel.js";

/** More voices than this cannot be told apart. */
const MAX_GROUPS = 8;

const talk = $as("talk", HTMLButtonElement);

export class Desk {
  /** @type {Map<string, Channel>} */
  #channels = new Map();
  /**
   * The one that the button talks to.
   * @type {Channel | null}
   */
  #chosen = null;
  /** @type {Promise<Sound> | null} */
  #sound = null;

  constructor() {
    holdToTalk(
      talk,
      (isHeld) => (isHeld ? this.#chosen?.press() : this.#chosen?.release()),
      () => Boolean(this.#chosen?.isPressed),
    );
  }

  /**
   * Joins a group's call, or any other, and chooses it for talking.
   * @param {string} call
   */
  async listen(call) {
    const isFull = this.#channels.size >= MAX_GROUPS && !this.#channels.has(call);
    const obstacle = isFull ? `You can listen to ${MAX_GROUPS} groups at most.` : soundObstacle();
    notice($("desk-problem"), obstacle);
    if (obstacle) return;
    this.#sound ??= Sound.start();
    const sound = await this.#sound;
    if ((this.#channels.get(call)?.link ?? "refused") === "refused") {
      this.#channels.set(call, new Channel(call, { token: token() }, sound, () => this.#draw()));
    }
    this.#choose(call);
  }

  /** @param {string} call */
  #choose(call) {
    if (this.#chosen?.isPressed) this.#chosen.release();
    this.#chosen = this.#channels.get(call) ?? null;
    this.#draw();
    // Or the space bar would press whichever button led here.
    talk.focus();
  }

  /** @param {string} call */
  #leave(call) {
    const channel = this.#channels.get(call);
    channel?.close();
    this.#channels.delete(call);
    // The next group is not chosen unasked, so that nobody talks to the wrong one.
    if (this.#chosen === channel) this.#chosen = null;
    notice($("desk-problem"), null);
    this.#draw();
  }

  #draw() {
    const channels = [...this.#channels.values()];
    const calls = channels.map((channel) => channel.group);
    $("desk").hidden = !calls.length;
    fill($("channels"), calls, (call) => this.#item(call)).forEach((item, at) => {
      const channel = channels[at];
      const [look, line] = standing(channel);
      const [, status, choice] = item.children;
      item.className = `channel ${look}`;
      item.classList.toggle("urgent", Boolean(channel.status?.is_emergency));
      const talkers = channel.talkers.flatMap((it, at) => [at ? ", " : "", name(it || "Someone")]);
      const isHeard = look === "hearing";
      status.replaceChildren(...(isHeard ? talkers : [channel.setback ?? line ?? "Quiet"]));
      choice.setAttribute("aria-pressed", String(channel === this.#chosen));
    });

    const chosen = this.#chosen;
    talk.disabled = !chosen || chosen.link === "refused";
    talk.setAttribute("aria-pressed", String(Boolean(chosen?.isPressed)));
    fill($("talk-to"), chosen ? [chosen.group] : [], (call) => named(call));
  }

  /** @param {string} call */
  #item(call) {
    return element(
      "li",
      "",
      link({ call }, named(call)),
      element("span", "status"),
      button("Talk here", () => this.listen(call), "small"),
      button("Leave", () => this.#leave(call), "small"),
    );
  }
}
