// What is open is in the address, so that it can be linked to, and Back works.

import { element } from "./dom.js";

/**
 * @typedef {object} Address
 * @property {string} [view] The calls, if it is left out.
 * @property {string} [call]
 * @property {string} [group]
 * @property {string} [user]
 */

/** @returns {Address} */
export const address = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

/** @param {Address} to */
const fragment = (to) => `#${new URLSearchParams(Object.entries(to).filter(([, it]) => it))}`;

/** @param {Address} to */
export function go(to) {
  location.hash = fragment(to);
}

/**
 * @param {Address} to
 * @param {import("./dom.js").Child[]} children
 */
export function link(to, ...children) {
  const anchor = element("a", "", ...children);
  anchor.href = fragment(to);
  return anchor;
}
