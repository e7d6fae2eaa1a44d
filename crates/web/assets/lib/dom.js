// Building the page. Strings only ever become text nodes.

/** @typedef {Node | string | false | null | undefined} Child */

const MAX_SUGGESTIONS = 50;

/**
 * The element with this ID, which is of this kind.
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} kind
 */
export function $as(id, kind) {
  const found = document.getElementById(id);
  if (found instanceof kind) return found;
  throw new TypeError(`The page has no such element as ${id}.`);
}

/** @param {string} id */
export const $ = (id) => $as(id, HTMLElement);

/**
 * An element. Children that are false, null or empty are left out.
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} kind
 * @param {string} className
 * @param {Child[]} children
 */
export function element(kind, className = "", ...children) {
  const node = document.createElement(kind);
  if (className) node.className = className;
  node.append(...present(children));
  return node;
}

/**
 * The items that are not false, null or empty.
 * @template T
 * @param {(T | false | null | undefined)[]} items
 */
export const present = (items) => /** @type {T[]} */ (items.filter(Boolean));

/**
 * A user's text, isolated so that its writing direction cannot reorder the words around it.
 * @param {string} text
 */
export const name = (text, className = "") => element("bdi", className, contained(text));

/** @param {string} text */
export const tag = (text, look = "") => name(text, `tag ${look}`);

/**
 * `text` without the invisible marks that would end its isolation early, or keep it from ending.
 * @param {string} text
 */
const contained = (text) => text.replace(/[\u2066-\u2069]/g, "").replaceAll("\u2029", " ");

/**
 * @param {string} label
 * @param {() => unknown} onclick
 */
export const button = (label, onclick, look = "") =>
  Object.assign(element("button", look, label), { type: "button", onclick });

/**
 * Fills a field's list of suggestions, with IDs that go by their names.
 * @param {HTMLElement} list
 * @param {Suggestion[]} found
 */
export function offer(list, found) {
  const options = found.slice(0, MAX_SUGGESTIONS).map((it) => new Option(it.name ?? "", it.id));
  list.replaceChildren(...options);
}

/**
 * Leaves equal text alone, so that it stays selected and is not announced again.
 * @param {Node} node
 * @param {string} text
 */
export function setText(node, text) {
  const shown = contained(text);
  if (node.textContent !== shown) node.textContent = shown;
}

/**
 * Shows `text` in a node that is hidden without any.
 * @param {HTMLElement} node
 * @param {string | null} text
 */
export function notice(node, text) {
  setText(node, text ?? "");
  node.hidden = !text;
}

/** @type {WeakMap<Element, string>} */
const keys = new WeakMap();

/**
 * Gives `parent` a child for each item, and returns them. A child whose key is unchanged stays where
 * it is, and so keeps the focus and any click in progress.
 * @template T
 * @param {HTMLElement} parent
 * @param {T[]} items
 * @param {(item: T) => HTMLElement} build
 * @param {(item: T) => string} keyOf
 */
export function fill(parent, items, build, keyOf = JSON.stringify) {
  /** @type {Map<string | undefined, HTMLElement[]>} */
  const spare = new Map();
  for (const child of /** @type {HTMLCollectionOf<HTMLElement>} */ (parent.children)) {
    spare.set(keys.get(child), [...(spare.get(keys.get(child)) ?? []), child]);
  }
  const children = items.map((item) => {
    const key = keyOf(item);
    const child = spare.get(key)?.shift() ?? build(item);
    keys.set(child, key);
    return child;
  });
  for (const child of [...spare.values()].flat()) child.remove();
  let next = parent.firstChild;
  for (const child of children) {
    if (child === next) next = next.nextSibling;
    else parent.insertBefore(child, next);
  }
  return children;
}
