// What each tab of the console answers to. Only the one that is shown is called.

export class View {
  /** @param {"call" | "group" | "user"} [opens] The part of the address that opens a thing in it. */
  constructor(opens) {
    this.opens = opens;
  }

  /** @type {(id: string) => string} What the browser's tab says of an open thing. */
  title = () => "";
  /** @param {import("../lib/address.js").Address} _address Comes again with each change. */
  show(_address) {}
  hide() {}
  /** The calls or the catalogue have changed. */
  draw() {}
  /** Reads what changes without an event. */
  poll = () => {};
  /** Events may have been missed. */
  reread() {}
  apply = (/** @type {ApiEvent} */ _event) => {};
}
