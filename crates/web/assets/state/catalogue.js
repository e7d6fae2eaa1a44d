// Every group's summary, so that groups and their calls can be searched by name.

import { paced } from "../lib/pace.js";
import { byName, searchFor } from "../lib/words.js";
import { failure, getAll, retryIfUnready } from "./api.js";

export class Catalogue {
  /**
   * Why the groups cannot be read, if they cannot.
   * @type {string | null}
   */
  problem = null;
  /**
   * In order of name.
   * @type {Map<string, GroupSummary>}
   */
  #groups = new Map();
  #onChange;

  /** @param {() => void} onChange */
  constructor(onChange) {
    this.#onChange = onChange;
  }

  /** @param {string} id */
  get(id) {
    return this.#groups.get(id);
  }

  /** @param {string} text */
  matching(text) {
    const fits = searchFor(text);
    return [...this.#groups.values()].filter(({ id, name }) => fits(id, name));
  }

  reread = paced(200, async () => {
    try {
      /** @type {GroupSummary[]} */
      const all = await getAll("groups", "groups");
      all.sort((a, b) => byName(a.name ?? a.id, b.name ?? b.id));
      this.#groups = new Map(all.map((group) => [group.id, group]));
      this.problem = null;
    } catch (error) {
      this.problem = failure(error).message;
      retryIfUnready(error, this.reread);
    }
    this.#onChange();
  });
}
