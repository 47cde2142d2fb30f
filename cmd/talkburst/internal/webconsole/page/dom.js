// Helpers that change the page as little as they can. Text is only ever set as text.

export const byId = id => document.getElementById(id);

export function element(tag, className = '', ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

export function setText(node, text) {
  if (node.textContent !== String(text)) node.textContent = text;
}

// setAttribute removes the attribute if the value is false or undefined.
export function setAttribute(node, name, value) {
  if (value === false || value === undefined) node.removeAttribute(name);
  else if (node.getAttribute(name) !== String(value)) node.setAttribute(name, value);
}

export const show = (node, visible) => setAttribute(node, 'hidden', !visible && '');

const keyed = new WeakMap();

// reconcile gives parent one child for each item. A child lasts as long as its key, and so keeps its focus.
export function reconcile(parent, items, key, create, update = () => {}) {
  const before = keyed.get(parent) ?? new Map();
  const after = new Map();
  for (const item of items) {
    let id = key(item);
    while (after.has(id)) id += '+';
    const node = before.get(id) ?? create(item);
    after.set(id, node);
    update(node, item);
  }
  for (const [id, node] of before) if (!after.has(id)) node.remove();
  let next = parent.firstChild;
  for (const node of after.values()) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
  keyed.set(parent, after);
}
