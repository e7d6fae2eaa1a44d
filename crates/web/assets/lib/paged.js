// The start of a long list, which "Show more" lengthens by a page.

/** @template T */
export class Paged {
  /** @type {T[]} */
  items = [];
  /** How many to read. */
  limit;

  #page;

  /** @param {number} page */
  constructor(page) {
    this.#page = page;
    this.limit = page;
  }

  /**
   * Not before the last page has come, or the button would jump away from a click.
   * @param {number} total
   */
  hasMore(total) {
    return this.items.length >= this.limit && total > this.limit;
  }

  showMore() {
    this.limit += this.#page;
  }
}
