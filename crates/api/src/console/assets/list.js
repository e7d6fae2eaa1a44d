// The call list. Only the rows on screen exist, so its length costs nothing.

import { $, element, fill, name, notice, setText } from "./dom.js";
import { count, number, spaced, stateName } from "./words.js";

/** Rows beyond each edge, so that scrolling shows no blanks. */
const MARGIN = 4;
/** How long a call shows the node that it came from. */
const MOVED_MS = 20_000;

export class List {
  #calls;
  #matches = [];
  /** Fields that a call must have, as chosen among the nodes and gateways. */
  #place = {};
  #cursor = null;
  #open = null;

  constructor(calls, open) {
    this.#calls = calls;
    $("search").oninput = () => this.#restart();
    $("search").onkeydown = (event) => {
      if (event.isComposing || !this.#matches.length) return;
      if (event.key === "Enter") open(this.#matches[0].id);
      if (event.key !== "ArrowDown") return;
      event.preventDefault();
      $("list").focus();
      this.#moveTo(0);
    };
    $("list").onscroll = () => this.#draw();
    $("list").onclick = (event) => {
      const row = event.target.closest(".row");
      if (row) open(row.dataset.call);
    };
    $("list").onkeydown = (event) => {
      const at = this.#matches.findIndex((call) => call.id === this.#cursor);
      const page = Math.floor($("list").clientHeight / rowHeight());
      const steps = { ArrowDown: 1, ArrowUp: -1, PageDown: page, PageUp: -page };
      const step = { ...steps, Home: -Infinity, End: Infinity }[event.key];
      if (step) this.#moveTo(at + step);
      else if (event.key === "Enter" && at >= 0) open(this.#cursor);
      else return;
      event.preventDefault();
    };
    new ResizeObserver(() => this.#draw()).observe($("list"));
  }

  showOnly(place) {
    this.#place = place;
    this.#restart();
  }

  markOpen(id) {
    this.#open = id;
    this.#cursor = id ?? this.#cursor;
    this.#draw();
  }

  update() {
    const all = this.#calls.all();
    const terms = $("search").value.toLowerCase().split(/\s+/).filter(Boolean);
    const place = Object.entries(this.#place);
    const fits = (call) => {
      if (place.some(([field, id]) => call[field] !== id)) return false;
      const { id, state, owner, gateway } = call;
      const text = [id, stateName(state), owner, gateway].join(" ").toLowerCase();
      return terms.every((term) => text.includes(term));
    };
    const narrowed = terms.length || place.length;
    this.#matches = narrowed ? all.filter(fits) : all;

    const share = narrowed ? `${number(this.#matches.length)} of ` : "";
    setText($("count"), share + count(all.length, "call"));
    const none = all.length ? "No call matches." : "There are no calls.";
    notice($("no-calls"), !this.#matches.length && (this.#calls.complete ? none : "Reading…"));
    this.#draw();
  }

  #restart() {
    $("list").scrollTop = 0;
    this.update();
  }

  #moveTo(wanted) {
    const index = Math.max(0, Math.min(wanted, this.#matches.length - 1));
    const [list, top] = [$("list"), index * rowHeight()];
    this.#cursor = this.#matches[index]?.id;
    list.scrollTop = Math.max(Math.min(list.scrollTop, top), top + rowHeight() - list.clientHeight);
    this.#draw();
  }

  #draw() {
    const [list, height] = [$("list"), rowHeight()];
    $("rows").style.height = `${this.#matches.length * height}px`;
    const first = Math.max(0, Math.floor(list.scrollTop / height) - MARGIN);
    const last = Math.ceil((list.scrollTop + list.clientHeight) / height) + MARGIN;
    const shown = this.#matches.slice(first, last);

    list.removeAttribute("aria-activedescendant");
    fill($("rows"), shown.map(cells), row).forEach((node, offset) => {
      const [{ id }, index] = [shown[offset], first + offset];
      node.id = `row-${index}`;
      node.style.top = `${index * height}px`;
      node.setAttribute("aria-posinset", index + 1);
      node.setAttribute("aria-setsize", this.#matches.length);
      node.setAttribute("aria-selected", id === this.#open);
      node.classList.toggle("cursor", id === this.#cursor);
      if (id === this.#cursor) list.setAttribute("aria-activedescendant", node.id);
    });
    this.#calls.watch(shown);
  }
}

/** The style sheet decides, since fingers need taller rows. */
const rowHeight = () => parseFloat(getComputedStyle($("list")).getPropertyValue("--row"));

function cells({ id, state, talkers, urgency, participants, owner, formerOwner, movedAt }) {
  const floor = (state === "taken" && talkers?.join(", ")) || stateName(state);
  const moved = performance.now() - movedAt < MOVED_MS;
  return { id, state, floor, urgency, participants, owner, from: moved && formerOwner };
}

function row({ id, state, floor, urgency = "normal", participants, owner = "", from }) {
  const urgent = urgency !== "normal" && element("span", "tag urgent", spaced(urgency));
  const node = element(
    "div",
    "row",
    element("span", "id", name(id), urgent),
    element("span", `floor ${state}`, name(floor)),
    element("span", "quiet", participants !== undefined && number(participants)),
    element("span", from ? "owner moved" : "owner quiet", from && "→ ", name(owner)),
  );
  node.setAttribute("role", "option");
  node.dataset.call = id;
  node.title = from ? `${id}, taken over from ${from}` : id;
  return node;
}
