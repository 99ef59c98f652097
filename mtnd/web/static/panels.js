// Forms open beside the incidents, never over them, so that no alert is hidden while one types.

import { byId, el } from "./dom.js";

const open = new Map();

/** Go to the panel with this key, making it if need be. `build(close)` gives its content. */
export function panel(key, title, build) {
  if (!open.has(key)) {
    const opener = document.activeElement;
    const close = () => {
      open.delete(key);
      frame.remove();
      opener?.focus();
    };
    let edited = false;
    const frame = el(
      "section.panel.box",
      {
        "aria-label": title,
        oninput: () => (edited = true),
        // Escape must not throw away what was typed.
        onkeydown: (event) => event.key === "Escape" && !edited && close(),
      },
      el("div.row", el("h2.grow", title), el("button.small", { onclick: close }, "Close")),
      build(close),
    );
    open.set(key, frame);
    byId("panels").prepend(frame);
  }
  const frame = open.get(key);
  frame.scrollIntoView({ block: "nearest" });
  (frame.querySelector("[data-first]") ?? frame.querySelector("input, select, textarea")).focus();
  return frame;
}
