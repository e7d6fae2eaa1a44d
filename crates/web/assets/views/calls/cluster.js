// The nodes and gateways, each with its share of the calls.

import { $, element, fill, name, setText } from "../../lib/dom.js";
import { paced } from "../../lib/pace.js";
import { byName, count } from "../../lib/words.js";
import { get } from "../../state/api.js";

/** How long a process that has gone stays on screen, so that its going is noticed. */
const GONE_MS = 60_000;

/**
 * @typedef {{ owner?: string, gateway?: string }} Place Where a call must be to be listed.
 * @typedef {{ field: keyof Place, seen: Map<string, Process & { seenAt: number, gone?: boolean }> }} Kind
 */

/**
 * Only a gateway has a number of standbys.
 * @param {number | undefined} standbys
 */
function describeStandbys(standbys) {
  if (standbys === undefined) return "";
  return `, ${standbys ? count(standbys, "standby") : "no standby"}`;
}

export class Cluster {
  /**
   * For each list: the field of a call that names one of it, and those seen lately.
   * @type {Record<string, Kind>}
   */
  #kinds = {
    nodes: { field: "owner", seen: new Map() },
    gateways: { field: "gateway", seen: new Map() },
  };
  /** @type {Place} */
  chosen = {};
  #onChoice;

  /** @param {() => void} onChoice */
  constructor(onChoice) {
    this.#onChoice = onChoice;
  }

  refresh = paced(500, async () => {
    // The event stream reports an outage, and the next poll tries again.
    const census = await get("cluster").catch(() => null);
    if (!census) return;
    const now = performance.now();
    for (const [kind, { field, seen }] of Object.entries(this.#kinds)) {
      for (const process of seen.values()) {
        Object.assign(process, { calls: 0, gone: true });
        const isChosen = this.chosen[field] === process.id;
        if (now - process.seenAt > GONE_MS && !isChosen) seen.delete(process.id);
      }
      for (const process of census[kind]) seen.set(process.id, { ...process, seenAt: now });
    }
    this.#draw();
  });

  #draw() {
    for (const [kind, { field, seen }] of Object.entries(this.#kinds)) {
      const all = [...seen.values()].sort((a, b) => byName(a.id, b.id));
      const total = all.reduce((sum, process) => sum + process.calls, 0);
      $(kind).dataset.empty = "None";
      const tiles = fill(
        $(kind),
        all,
        ({ id }) => this.#tile(field, id),
        ({ id }) => id,
      );
      all.forEach(({ id, calls, gone, draining, standbys }, index) => {
        const tile = tiles[index];
        const state = gone ? "gone" : draining ? "draining" : "up";
        const load = count(calls, "call") + describeStandbys(standbys);
        tile.className = `tile ${state}`;
        tile.setAttribute("aria-pressed", String(this.chosen[field] === id));
        tile.style.setProperty("--share", String(calls / (total || 1)));
        setText(tile.children[1], { gone: "gone", draining: `draining, ${load}`, up: load }[state]);
      });
    }
  }

  /**
   * @param {keyof Place} field
   * @param {string} id
   */
  #tile(field, id) {
    const tile = element("button", "", name(id), element("span"));
    tile.title = `List only the calls of ${id}`;
    tile.onclick = () => {
      if (this.chosen[field] === id) delete this.chosen[field];
      else this.chosen[field] = id;
      this.#onChoice();
      this.#draw();
    };
    return tile;
  }
}
