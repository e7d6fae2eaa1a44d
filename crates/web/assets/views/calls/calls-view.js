// The list of calls, beside the open one. Only the rows on screen exist, so its length costs nothing.

import { go } from "../../lib/address.js";
import { $, $as, element, fill, name, notice, setText } from "../../lib/dom.js";
import { count, number, searchFor, shortName, spaced, stateName } from "../../lib/words.js";
import { named, participant } from "../../state/names.js";
import { View } from "../view.js";
import { Cluster } from "./cluster.js";
import { OpenCall } from "./open-call.js";

/** Rows beyond each edge, so that scrolling shows no blanks. */
const MARGIN = 4;
/** How long a call shows the node that it came from. */
const MOVED_MS = 20_000;

const search = $as("search", HTMLInputElement);

/** @typedef {import("../../state/call-index.js").Listed} Listed */

export class CallsView extends View {
  #calls;
  #groups;
  #desk;
  #cluster = new Cluster(() => this.#restart());
  /** @type {Listed[]} */
  #matches = [];
  /** @type {string | null} */
  #cursor = null;
  /** @type {OpenCall | null} */
  #open = null;

  /**
   * @param {import("../../state/call-index.js").CallIndex} calls
   * @param {import("../../state/catalogue.js").Catalogue} groups
   * @param {import("../desk.js").Desk} desk
   */
  constructor(calls, groups, desk) {
    super("call");
    this.#calls = calls;
    this.#groups = groups;
    this.#desk = desk;
    search.oninput = () => this.#restart();
    search.onkeydown = (event) => {
      if (event.isComposing || !this.#matches.length) return;
      if (event.key === "Enter") go({ call: this.#matches[0].id });
      if (event.key !== "ArrowDown") return;
      event.preventDefault();
      $("list").focus();
      this.#moveTo(0);
    };
    $("list").onscroll = () => this.#drawRows();
    $("list").onclick = ({ target }) => {
      const row = target instanceof Element && target.closest(".row");
      if (row) go({ call: row.getAttribute("data-call") ?? "" });
    };
    $("list").onkeydown = (event) => {
      const at = this.#matches.findIndex((call) => call.id === this.#cursor);
      const page = Math.floor($("list").clientHeight / rowHeight());
      const steps = { ArrowDown: 1, ArrowUp: -1, PageDown: page, PageUp: -page };
      const step = { ...steps, Home: -Infinity, End: Infinity }[event.key];
      if (step) this.#moveTo(at + step);
      else if (event.key === "Enter" && at >= 0) go({ call: this.#matches[at].id });
      else return;
      event.preventDefault();
    };
    new ResizeObserver(() => this.#drawRows()).observe($("list"));
  }

  title = (/** @type {string} */ id) => this.#groups.get(id)?.name ?? shortName(id);

  /** @param {import("../../lib/address.js").Address} address */
  show({ call: id }) {
    if (this.#open && !id) $("list").focus();
    this.hide();
    if (id) this.#open = new OpenCall(id, this.#desk, (text) => this.#find(text));
    this.#cursor = id || this.#cursor;
    this.#drawRows();
    this.#cluster.refresh();
  }

  hide() {
    this.#open?.close();
    this.#open = null;
  }

  poll = () => {
    this.#cluster.refresh();
    this.#open?.refreshReception();
  };

  reread() {
    this.#cluster.refresh();
    this.#open?.reread();
  }

  apply = (/** @type {ApiEvent} */ event) => this.#open?.apply(event);

  /**
   * The calls whose ID or name fits a search.
   * @param {string} text
   */
  #find(text) {
    const matches = searchFor(text);
    const all = this.#calls.all().map(({ id }) => ({ id, name: this.#groups.get(id)?.name }));
    return all.filter(({ id, name }) => matches(id, name));
  }

  draw() {
    const all = this.#calls.all();
    const matches = searchFor(search.value);
    const place = this.#cluster.chosen;
    /** @param {Listed} call */
    const fits = ({ id, state, owner, gateway }) => {
      if ((place.owner ?? owner) !== owner || (place.gateway ?? gateway) !== gateway) return false;
      return matches(id, this.#groups.get(id)?.name, stateName(state), owner, gateway);
    };
    const narrowed = search.value.trim() || place.owner || place.gateway;
    this.#matches = narrowed ? all.filter(fits) : all;

    const share = narrowed ? `${number(this.#matches.length)} of ` : "";
    setText(
      $("count"),
      all.length || this.#calls.complete ? share + count(all.length, "call") : "",
    );
    const none = all.length ? "No call matches." : "There are no calls.";
    notice($("no-calls"), this.#matches.length ? null : this.#calls.complete ? none : "Reading…");
    this.#drawRows();
  }

  #restart() {
    $("list").scrollTop = 0;
    this.draw();
  }

  /** @param {number} wanted */
  #moveTo(wanted) {
    const index = Math.max(0, Math.min(wanted, this.#matches.length - 1));
    const [list, top] = [$("list"), index * rowHeight()];
    this.#cursor = this.#matches[index]?.id;
    list.scrollTop = Math.max(Math.min(list.scrollTop, top), top + rowHeight() - list.clientHeight);
    this.#drawRows();
  }

  #drawRows() {
    const [list, height] = [$("list"), rowHeight()];
    $("rows").style.height = `${this.#matches.length * height}px`;
    const first = Math.max(0, Math.floor(list.scrollTop / height) - MARGIN);
    const last = Math.ceil((list.scrollTop + list.clientHeight) / height) + MARGIN;
    const shown = this.#matches.slice(first, last);

    list.removeAttribute("aria-activedescendant");
    // A row stays while its call changes, or a click that spans a change of talker would be lost.
    fill($("rows"), shown, emptyRow, (call) => call.id).forEach((node, offset) => {
      const [{ id }, index] = [shown[offset], first + offset];
      showIn(node, cells(shown[offset]));
      node.id = `row-${index}`;
      node.style.top = `${index * height}px`;
      node.setAttribute("aria-posinset", String(index + 1));
      node.setAttribute("aria-setsize", String(this.#matches.length));
      node.setAttribute("aria-selected", String(id === this.#open?.id));
      node.classList.toggle("cursor", id === this.#cursor);
      if (id === this.#cursor) list.setAttribute("aria-activedescendant", node.id);
    });
    this.#calls.watch(shown);
  }
}

/** The style sheet decides, since fingers need taller rows. */
const rowHeight = () => parseFloat(getComputedStyle($("list")).getPropertyValue("--row"));

/** @param {Listed} call */
function cells(call) {
  const { id, grants = [], urgency, participants, owner, formerOwner, movedAt } = call;
  // A patched call knows only of its own talkers, and no event tells of the other call's.
  const state = call.merged_into && !grants.length ? "patched" : call.state;
  const talkers = state === "taken" ? grants.map((it) => [it.participant, it.mcptt_id]) : [];
  const moved = movedAt !== undefined && performance.now() - movedAt < MOVED_MS;
  return { id, state, talkers, urgency, participants, owner, from: moved && formerOwner };
}

/** @param {Listed} call */
function emptyRow({ id }) {
  const node = element("div", "row");
  node.setAttribute("role", "option");
  node.dataset.call = id;
  return node;
}

/**
 * @param {HTMLElement} row
 * @param {ReturnType<typeof cells>} content
 */
function showIn(row, content) {
  const key = JSON.stringify(content);
  if (row.dataset.content === key) return;
  row.dataset.content = key;
  const { id, state, talkers, urgency = "normal", participants, owner = "", from } = content;
  const urgent = urgency !== "normal" && element("span", "tag urgent", spaced(urgency));
  const names = talkers.flatMap(([id, user], at) => [at > 0 && ", ", participant(id, user)]);
  const floor = names.length ? names : [name(stateName(state))];
  row.replaceChildren(
    element("span", "id", named(id), urgent),
    element("span", `floor ${state}`, ...floor),
    element("span", "quiet", participants !== undefined && number(participants)),
    element("span", from ? "owner moved" : "owner quiet", from && "→ ", name(owner)),
  );
  row.title = from ? `${id}, taken over from ${from}` : id;
}
