// The dispatcher's radio: it listens to several groups, and talks to one of them.

import { link } from "../lib/address.js";
import { $, $as, button, element, fill, name, notice } from "../lib/dom.js";
import { paced } from "../lib/pace.js";
import { token } from "../login/session.js";
import { Sound, soundObstacle } from "../radio/audio.js";
import { holdToTalk } from "../radio/button.js";
import { Channel, standing } from "../radio/channel.js";
import { getAll } from "../state/api.js";
import { named } from "../state/names.js";
import { mayDispatch } from "../state/role.js";

/** More voices than this cannot be told apart. Emergencies have as many places again. */
const MAX_GROUPS = 8;
const MAX_EMERGENCIES_READ = 1000;
const MUTED = "There is an emergency call. Click anywhere to hear it.";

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
  /**
   * The emergency calls that have been seen to, even if the dispatcher has since left them.
   * @type {Set<string>}
   */
  #emergencies = new Set();
  /**
   * The channels that it has opened by itself, and that the dispatcher has not chosen.
   * @type {Set<string>}
   */
  #unasked = new Set();

  constructor() {
    holdToTalk(
      talk,
      (isHeld) => (isHeld ? this.#chosen?.press() : this.#chosen?.release()),
      () => Boolean(this.#chosen?.isPressed),
    );
    for (const type of ["click", "keydown"]) {
      addEventListener(type, () => {
        if ($("desk-problem").textContent === MUTED) notice($("desk-problem"), null);
      });
    }
  }

  /**
   * Joins a group's call, or any other, and chooses it for talking.
   * @param {string} call
   */
  async listen(call) {
    const asked = this.#channels.size - this.#unasked.size;
    const isFull = asked >= MAX_GROUPS && !this.#channels.has(call);
    const obstacle = isFull ? `You can listen to ${MAX_GROUPS} groups at most.` : soundObstacle();
    notice($("desk-problem"), obstacle);
    if (obstacle) return;
    this.#unasked.delete(call);
    await this.#open(call);
    this.#choose(call);
  }

  /** So that nobody calls for help unheard. In an outage, the calls that have been joined stay. */
  joinEmergencies = paced(200, async () => {
    if (!mayDispatch()) return this.leaveAll();
    const calls = await getAll("emergencies", "calls", MAX_EMERGENCIES_READ).catch(() => null);
    if (calls) await this.#attendTo(calls);
  });

  /**
   * Joins these emergency calls, and leaves those that it had joined for an emergency that is over.
   * Where the button talks to does not change.
   * @param {string[]} calls
   */
  async #attendTo(calls) {
    for (const call of this.#emergencies) {
      // The list lacks the calls of a gateway that was slow to answer.
      if (calls.includes(call) || this.#channels.get(call)?.status?.is_emergency) continue;
      this.#emergencies.delete(call);
      if (this.#unasked.has(call)) this.#leave(call);
    }
    const waiting = calls.filter((call) => !this.#emergencies.has(call));
    let obstacle = waiting.length ? soundObstacle() : null;
    for (const call of obstacle ? [] : waiting) {
      if (this.#unasked.size >= MAX_GROUPS) {
        obstacle =
          "There are more emergency calls than can be listened to. Leave one, to hear the next.";
        break;
      }
      this.#emergencies.add(call);
      if (!this.#channels.has(call)) this.#unasked.add(call);
      const sound = await this.#open(call);
      if (sound.isMuted) obstacle = MUTED;
    }
    if (obstacle) notice($("desk-problem"), obstacle);
    if (waiting.length) this.#draw();
  }

  /** @param {string} call */
  async #open(call) {
    this.#sound ??= Sound.start();
    const sound = await this.#sound;
    if ((this.#channels.get(call)?.link ?? "refused") === "refused") {
      // One that has been signed out must not come back as nobody in particular.
      const first = token();
      const credentials = () => ({ token: token() ?? first });
      this.#channels.set(call, new Channel(call, credentials, sound, () => this.#draw()));
    }
    return sound;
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
    this.#unasked.delete(call);
    // The next group is not chosen unasked, so that nobody talks to the wrong one.
    if (this.#chosen === channel) this.#chosen = null;
    notice($("desk-problem"), null);
    this.#draw();
  }

  /** For one who may no longer dispatch. */
  leaveAll() {
    for (const call of this.#channels.keys()) this.#leave(call);
    this.#emergencies.clear();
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
