// Builds the page from nodes only, so that whatever a peer or caller wrote stays text.

const SVG = "http://www.w3.org/2000/svg";
// These could make an address read backwards.
const REORDERING = /[\u202a-\u202e\u2066-\u2069]/g;

export const byId = (id) => document.getElementById(id);

/** `el("p.quiet", {title: "…", onclick}, child, …)`. Absent attributes and children are skipped. */
export function el(name, ...rest) {
  const [tag, ...classes] = name.split(".");
  return fill(document.createElement(tag), classes, rest);
}

export function svg(name, ...rest) {
  const [tag, ...classes] = name.split(".");
  return fill(document.createElementNS(SVG, tag), classes, rest);
}

function fill(node, classes, rest) {
  node.classList.add(...classes.filter(Boolean));
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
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
    .map((child) => (child instanceof Node ? child : String(child).replace(REORDERING, "\ufffd")));
}

/**
 * Give a container these children. Those that look the same are left in place, so a redraw
 * takes away neither focus, nor a selection, nor the button under a finger. A handler must
 * therefore depend only on what its element's `data-key` or look shows.
 */
export function show(container, ...children) {
  const focused = container.contains(document.activeElement) && document.activeElement.dataset.key;
  const old = new Map([...container.children].map((child) => [child.outerHTML, child]));
  const wanted = nodes(children).map((child) => {
    const same = old.get(child.outerHTML);
    old.delete(child.outerHTML);
    return same ?? child;
  });
  const kept = new Set(wanted);
  for (const child of [...container.childNodes]) if (!kept.has(child)) child.remove();
  wanted.forEach((child, place) => {
    const there = container.childNodes[place] ?? null;
    if (there !== child) container.insertBefore(child, there);
  });
  if (focused && !container.contains(document.activeElement)) {
    container.querySelector(`[data-key="${CSS.escape(focused)}"]`)?.focus({ preventScroll: true });
  }
}

/** A description list of the pairs that have a value. */
export function facts(pairs) {
  const filled = pairs.filter(([, value]) => present(value) && value.length !== 0);
  return el(
    "dl.facts",
    filled.map(([name, value]) => [el("dt", name), el("dd", value)]),
  );
}

export const joined = (parts, separator = " ") => parts.filter(Boolean).join(separator);
