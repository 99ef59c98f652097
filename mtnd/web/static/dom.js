// Builds the page from nodes only, so that whatever a peer or caller wrote stays text.

// These could make an address read backwards.
const REORDERING = /[\u202a-\u202e\u2066-\u2069]/g;
const HANDLERS = ["onclick", "onchange"];

export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/**
 * `el("p.quiet", {title: "…", onclick}, child, …)`. Absent attributes and children are skipped.
 * @param {string} name
 * @returns {HTMLElement}
 */
export function el(name, ...rest) {
  const [tag, ...classes] = name.split(".");
  const node = document.createElement(tag);
  if (classes.length) node.className = joined(classes);
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node[name] = value;
    else if (present(value)) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...nodes(rest));
  return node;
}

const present = (value) => value !== undefined && value !== null && value !== false;

function nodes(children) {
  return children
    .flat(Infinity)
    .filter(present)
    .map((child) =>
      child instanceof Node ? child : new Text(String(child).replace(REORDERING, "\ufffd")),
    );
}

/** A button never turns into another one: its `data-key`, or else its words, say which it is. */
function identity(node) {
  const key = node.dataset?.key ?? (node.nodeName === "BUTTON" ? node.textContent : node.className);
  return `${node.nodeName} ${key}`;
}

/**
 * Make a container's children look like these. Those that are there already are changed in place,
 * so a redraw takes away neither focus, nor a selection, nor the button under a finger.
 */
export function show(container, ...children) {
  const focused = /** @type {HTMLElement} */ (document.activeElement);
  const within = container.contains(focused);
  merge(container, nodes(children));
  if (within && document.activeElement !== focused) {
    (focused.isConnected ? focused : container.closest("[tabindex]"))?.focus({
      preventScroll: true,
    });
  }
}

function merge(container, children) {
  const old = new Map();
  for (const child of container.childNodes) {
    const key = identity(child);
    if (old.has(key)) old.get(key).push(child);
    else old.set(key, [child]);
  }
  const wanted = children.map((child) => {
    const there = old.get(identity(child))?.shift();
    if (there && there !== child) copy(child, there);
    return there ?? child;
  });
  for (const unused of old.values()) for (const child of unused) child.remove();
  let next = container.firstChild;
  for (const child of wanted) {
    if (child === next) next = next.nextSibling;
    else container.insertBefore(child, next);
  }
}

function copy(from, to) {
  if (from instanceof Text) {
    if (to.data !== from.data) to.data = from.data;
    return;
  }
  for (const name of to.getAttributeNames()) if (!from.hasAttribute(name)) to.removeAttribute(name);
  for (const name of from.getAttributeNames()) {
    const value = from.getAttribute(name);
    if (to.getAttribute(name) !== value) to.setAttribute(name, value);
  }
  for (const name of HANDLERS) to[name] = from[name];
  if (from instanceof HTMLInputElement) to.checked = from.checked;
  merge(to, [...from.childNodes]);
}

/**
 * A button that cannot be used keeps its place, and can keep the focus.
 * @param {{kind?: string, usable?: boolean, [attribute: string]: any}} [options]
 */
export function button(label, onclick, options = {}) {
  const { kind = "", usable = true, ...attributes } = options;
  const use = usable ? { onclick } : { "aria-disabled": "true" };
  return el(`button.${kind}`, { type: "button", ...use, ...attributes }, label);
}

/** A description list of the pairs that have a value. */
export function facts(pairs) {
  const filled = pairs.filter(([, value]) => present(value) && value.length !== 0);
  return el(
    "dl.facts",
    filled.map(([name, value]) => [el("dt", name), el("dd", value)]),
  );
}

export function table(headings, rows) {
  const cells = (tag, row) => row.map((cell) => el(tag, cell));
  return el(
    "table",
    el("thead", el("tr", cells("th", headings))),
    el(
      "tbody",
      rows.map((row) => el("tr", cells("td", row))),
    ),
  );
}

export const joined = (parts, separator = " ") => parts.filter(Boolean).join(separator);

/** Sort by a list of numbers for each item, the first that differs deciding. */
export function sortedBy(items, rank) {
  const ranked = items.map((item) => [rank(item), item]);
  ranked.sort(([a], [b]) => a.map((value, place) => value - b[place]).find(Boolean) ?? 0);
  return ranked.map(([, item]) => item);
}
