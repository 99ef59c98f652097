// What became of an action. Bad news stays until it is dismissed.

import { byId, el } from "./dom.js";

const SHOWN_MS = 6000;

export function receipt(text, notes = []) {
  const shown = add("div.receipt", `✓ ${text}`, notes);
  setTimeout(() => shown.remove(), SHOWN_MS * (1 + notes.length));
}

export const failureReceipt = (text) => add("div.receipt.failed", `▲ ${text}`, []);

function add(kind, text, notes) {
  const shown = el(
    kind,
    el(
      "div.grow",
      el("b", text),
      notes.map((note) => el("small", note)),
    ),
    el("button.small", { onclick: () => shown.remove() }, "Dismiss"),
  );
  byId("receipts").append(shown);
  return shown;
}
