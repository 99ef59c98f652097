// A press does only what the dispatcher saw under the pointer, and does it once.

import { receipt } from "./acting.js";

// Less than this is too soon for a person to have noticed a change.
const REACTION_MS = 600;
// A pointer that has rested this long is no longer aiming at anything.
const AIMING_MS = 4000;

const pointer = { x: -1, y: -1, movedAt: -Infinity };
let under;
let arrivedAt = -Infinity;

const buttonAt = ({ x, y }) => document.elementFromPoint(x, y)?.closest("button") ?? null;

export function guardPresses() {
  // A finger comes down without having moved there.
  for (const name of ["pointermove", "pointerdown"]) addEventListener(name, follow, true);
  addEventListener("scroll", () => lookAgain(-Infinity), true);
  new MutationObserver(() => {
    if (buttonAt(pointer) !== under) lookAgain(performance.now());
  }).observe(document.body, { subtree: true, childList: true, attributeFilter: ["hidden"] });
  addEventListener("click", judgeClick, true);
  addEventListener("keydown", (e) => e.repeat && e.key === "Enter" && swallow(e), true);
}

function follow(event) {
  Object.assign(pointer, { x: event.clientX, y: event.clientY, movedAt: performance.now() });
  if (buttonAt(pointer) !== under) lookAgain(-Infinity);
}

function lookAgain(time) {
  under = buttonAt(pointer);
  arrivedAt = time;
}

function judgeClick(event) {
  const pressed = event.target.closest("button");
  // A press from the keyboard has no count.
  if (event.detail === 0 || pressed?.classList.contains("repeats")) return;
  if (event.detail > 1 && event.target.closest("button, a")) swallow(event);
  else if (pressed && pressed === under && performance.now() - arrivedAt < REACTION_MS) {
    swallow(event);
    receipt("Nothing was done: that button had only just come under the pointer", [], "caution");
  }
}

function swallow(event) {
  event.preventDefault();
  event.stopPropagation();
}

/** Gives a function that leaves a list in its last order while the pointer is aiming at it. */
export function steadyOrder(selector, keyOf) {
  let places = new Map();
  return (items) => {
    const aiming = performance.now() - pointer.movedAt < AIMING_MS;
    const place = (item) => places.get(keyOf(item)) ?? places.size;
    const held = aiming && document.querySelector(`${selector}:hover`);
    const order = held ? items.toSorted((a, b) => place(a) - place(b)) : items;
    places = new Map(order.map((item, index) => [keyOf(item), index]));
    return order;
  };
}
