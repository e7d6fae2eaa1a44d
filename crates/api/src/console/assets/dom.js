// Building the page. Strings only ever become text nodes.

export const $ = (id) => document.getElementById(id);

/** An element. Children that are false, null or empty are left out. */
export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter(Boolean));
  return node;
}

/** A user's text, isolated so that its writing direction cannot reorder the words around it. */
export const name = (text) => element("bdi", "", text);

/** Leaves equal text alone, so that it stays selected and is not announced again. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Shows `text` in a node that is hidden without any. */
export function notice(node, text) {
  setText(node, text ?? "");
  node.hidden = !text;
}

const keys = new WeakMap();

/**
 * Gives `parent` a child for each item, and returns them. A child whose key is unchanged stays where
 * it is, and so keeps the focus and any click in progress.
 */
export function fill(parent, items, build, keyOf = JSON.stringify) {
  const spare = new Map();
  for (const child of parent.children) {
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
