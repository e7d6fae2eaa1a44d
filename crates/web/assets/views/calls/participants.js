// The open call's participants, and how each one's packets arrive.

import { link } from "../../lib/address.js";
import { $, button, element, fill, name, present, setText, tag } from "../../lib/dom.js";
import { Paged } from "../../lib/paged.js";
import { duration, spaced } from "../../lib/words.js";
import { callPath, getAll } from "../../state/api.js";
import { participant } from "../../state/names.js";

const PAGE = 100;
/** Speech is hard to follow from about here. */
const BAD_LOSS = 0.05;
const BAD_JITTER_MS = 40;

/** @extends {Paged<Participant>} */
export class Participants extends Paged {
  /** Whether someone may have joined or left since the last reading. */
  isStale = true;

  #call;
  #onRemove;
  /** @type {Map<string, Reception>} */
  #reception = new Map();

  /**
   * @param {string} call
   * @param {(participant: Participant) => void} onRemove
   */
  constructor(call, onRemove) {
    super(PAGE);
    this.#call = call;
    this.#onRemove = onRemove;
  }

  /** The IDs of those that stand for a whole group, as a patched call does. */
  get constituents() {
    return this.items.filter((it) => it.role === "constituent").map((it) => it.id);
  }

  async read() {
    if (!this.isStale) return;
    this.isStale = false;
    try {
      this.items = await this.#readAll("participants");
    } catch (error) {
      this.isStale = true;
      throw error;
    }
  }

  /** No figures are better than old ones, and a gateway of an earlier release has none. */
  async readReception() {
    const all = await this.#readAll("reception").catch(() => []);
    this.#reception = new Map(all.map((it) => [it.id, it]));
  }

  /** @param {string} part */
  async #readAll(part) {
    return getAll(callPath(this.#call, part), "participants", this.limit);
  }

  draw() {
    fill($("participants"), this.items, (it) => this.#item(it)).forEach((item, at) => {
      const seen = this.#reception.get(this.items[at].id);
      const line = item.children[item.children.length - 1];
      setText(line, seen ? describe(seen) : "");
      line.classList.toggle("poor", Boolean(seen && isPoor(seen)));
    });
  }

  /** @param {Participant} it */
  #item(it) {
    const item = person(it.id, it.mcptt_id, traits(it));
    const remove = button("Remove", () => this.#onRemove(it), "small for-dispatcher");
    item.append(remove, element("span", "reception"));
    return item;
  }
}

/**
 * @param {string} id
 * @param {string} user
 * @param {(string | false | null)[]} notes
 */
export function person(id, user, notes) {
  const label = participant(id, user);
  const who = /^sips?:/i.test(user) ? link({ view: "people", user }, label) : label;
  const lines = element("p", "", who, user !== id && name(user, "quiet"));
  return element("li", "person", lines, ...present(notes).map((note) => tag(note)));
}

/** @param {Participant} it */
const traits = (it) => [
  it.functional_alias,
  it.participant_type,
  it.role !== "client" && spaced(it.role),
  it.receive_only && "receive only",
  it.privacy && "private",
];

/** @param {Reception} seen */
const loss = ({ lost, received }) => lost / (lost + received || 1);

/** @param {Reception} seen */
const isPoor = (seen) => loss(seen) >= BAD_LOSS || seen.jitter_ms >= BAD_JITTER_MS;

/** @param {Reception} seen */
function describe(seen) {
  const silence = Math.min(seen.last_media_ms ?? Infinity, seen.last_floor_ms ?? Infinity);
  if (silence === Infinity) return "No packet yet";
  const parts = [`Last packet ${duration(silence)} ago`];
  if (seen.last_media_ms === null) parts.push("none from its voice port");
  if (seen.received) {
    parts.push(`${(100 * loss(seen)).toFixed(1)}% lost`, `jitter ${Math.round(seen.jitter_ms)} ms`);
  }
  return parts.join(" · ");
}
