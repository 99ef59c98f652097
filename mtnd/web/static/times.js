// Times of day, and clocks that run.

import { el } from "./dom.js";
import { now } from "./state.js";

const two = (number) => String(number).padStart(2, "0");

export function timeOfDay(time) {
  const moment = new Date(time);
  const clock = [moment.getHours(), moment.getMinutes(), moment.getSeconds()].map(two).join(":");
  if (moment.toDateString() === new Date(now()).toDateString()) return clock;
  return `${moment.toLocaleDateString(undefined, { day: "numeric", month: "short" })} ${clock}`;
}

export function duration(milliseconds) {
  const seconds = Math.max(Math.floor(milliseconds / 1000), 0);
  const minutes = Math.floor(seconds / 60);
  if (minutes < 60) return `${minutes}:${two(seconds % 60)}`;
  return `${Math.floor(minutes / 60)} h ${two(minutes % 60)}`;
}

export const between = (from, to) => duration(Date.parse(to) - Date.parse(from));

// Its text is in a shadow tree, so that a tick does not count as a change to `show`.
customElements.define(
  "running-clock",
  class extends HTMLElement {
    connectedCallback() {
      if (!this.shadowRoot) this.attachShadow({ mode: "open" });
      this.tick();
    }

    tick() {
      this.shadowRoot.textContent = duration(now() - Date.parse(this.getAttribute("since")));
    }
  },
);

export const runningClock = (since) => el("running-clock", { since, role: "timer" });

export function tickClocks() {
  for (const clock of document.querySelectorAll("running-clock")) clock.tick();
}
