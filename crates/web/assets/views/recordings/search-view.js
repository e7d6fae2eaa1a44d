// Finding recorded turns, the newest first.

import { go } from "../../lib/address.js";
import { $, $as, element, fill, notice, offer, tag } from "../../lib/dom.js";
import { paced } from "../../lib/pace.js";
import { dateAndTime, duration, spaced } from "../../lib/words.js";
import { failure, get, retryIfUnready } from "../../state/api.js";
import { asThen, named } from "../../state/names.js";
import { View } from "../view.js";
import { playButton } from "./player.js";

const PAGE = 100;
const MAX_SHOWN = 2000;

/** @type {Record<string, string>} */
const VOICE_NOTES = {
  dropped: "voice is missing: the disk was slow or full",
  encrypted: "encrypted, not recorded",
  unknown_codec: "unknown codec, not recorded",
  silent: "nothing was said",
  deleted: "deleted",
};

/** @param {string} name */
const field = (name) => $as(`find-${name}`, HTMLInputElement);

export class RecordingsView extends View {
  /** @type {Turn[]} */
  #turns = [];
  /** The search that is shown. An answer to any other comes too late. */
  #query = new URLSearchParams();

  /** @param {import("../../state/catalogue.js").Catalogue} groups */
  constructor(groups) {
    super();
    $("find").onsubmit = (event) => {
      event.preventDefault();
      this.#search();
      go({ view: "recordings", group: field("group").value, user: field("user").value });
    };
    field("group").oninput = () =>
      offer($("group-suggestions"), groups.matching(field("group").value));
    field("user").oninput = paced(200, async () => {
      const query = new URLSearchParams({ search: field("user").value });
      offer($("user-suggestions"), (await get(`people?${query}`).catch(() => null))?.users ?? []);
    });
  }

  /** @param {import("../../lib/address.js").Address} address */
  show({ group = "", user = "" }) {
    field("group").value = group;
    field("user").value = user;
    this.#search();
  }

  #search() {
    this.#query = new URLSearchParams({ limit: String(PAGE) });
    for (const name of ["group", "user", "from", "until"]) {
      const { type, value } = field(name);
      const isTime = type === "datetime-local";
      if (value.trim())
        this.#query.set(name, isTime ? new Date(value).toISOString() : value.trim());
    }
    this.#turns = [];
    this.#read(this.#query);
  }

  /** @param {URLSearchParams} query */
  async #read(query) {
    $("older").hidden = true;
    $("turns").dataset.empty = "Searching…";
    fill($("turns"), this.#turns, row);
    try {
      const { recordings, next, unanswered, enabled } = await get(`recordings?${query}`);
      if (query !== this.#query) return;
      const readOlder = () => {
        query.set("after", next);
        this.#read(query);
      };
      // A slow search ends early, perhaps before it has found anything.
      if (next && !recordings.length) return readOlder();
      this.#turns = [...this.#turns, ...recordings].slice(-MAX_SHOWN);
      $("older").hidden = !next;
      $("older").onclick = readOlder;
      notice($("recordings-problem"), describeGaps(unanswered, enabled));
    } catch (error) {
      if (query !== this.#query) return;
      notice($("recordings-problem"), failure(error).message);
      retryIfUnready(error, () => query === this.#query && this.#read(query));
    }
    $("turns").dataset.empty = "No turn matches";
    fill($("turns"), this.#turns, row);
  }
}

/**
 * @param {string[]} unanswered
 * @param {boolean} enabled
 */
function describeGaps(unanswered, enabled) {
  if (unanswered.length) return `Some gateways' recordings are missing: ${unanswered.join("; ")}.`;
  return enabled ? null : "Nothing is being recorded. Start the server with --recordings DIR.";
}

/** @param {Turn} turn */
function row(turn) {
  const { from, until, urgency = "normal", voice = "" } = turn;
  const length = from && until ? duration(Date.parse(until) - Date.parse(from)) : "not finished";
  const who = asThen(turn);
  const when = element("span", "quiet", `${dateAndTime(from)} · ${length}`);
  return element(
    "li",
    "person",
    element("p", "", element("span", "", who, " in ", named(turn.call)), when),
    urgency !== "normal" && tag(spaced(urgency), "urgent"),
    voice !== "recorded" && tag(VOICE_NOTES[voice] ?? spaced(voice), "notable"),
    turn.audio && playButton(turn),
  );
}
