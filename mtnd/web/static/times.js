// Times of day, and clocks that run.

import { el } from "./dom.js";
import { now } from "./state.js";

const two = (number) => String(number).padStart(2, "0");

/** As a `datetime-local` field has it. */
export function localTime(time) {
  const moment = new Date(time);
  const wall = new Date(moment.getTime() - moment.getTimezoneOffset() * 60_000);
  return wall.toISOString().slice(0, 19);
}

export const dateAndTime = (time) => localTime(time).replace("T", " ");

export function timeOfDay(time) {
  const moment = new Date(time);
  const clock = localTime(time).slice(-8);
  if (moment.toDateString() === new Date(now()).toDateString()) return clock;
  return `${moment.toLocaleDateString(undefined, { day: "numeric", month: "short" })} ${clock}`;
}

function duration(milliseconds) {
  const seconds = Math.max(Math.floor(milliseconds / 1000), 0);
  const minutes = Math.floor(seconds / 60);
  if (minutes < 60) return `${minutes}:${two(seconds % 60)}`;
  return `${Math.floor(minutes / 60)} h ${two(minutes % 60)}`;
}

export const between = (from, to) => duration(Date.parse(to) - Date.parse(from));

// Its text is in a shadow tree, so that a tick is no change to the page.
class RunningClock extends HTMLElement {
  text = new Text();

  connectedCallback() {
    if (!this.shadowRoot) this.attachShadow({ mode: "open" }).append(this.text);
    this.tick();
  }

  tick() {
    const shown = duration(now() - Date.parse(this.getAttribute("since") ?? ""));
    if (this.text.data !== shown) this.text.data = shown;
  }
}
customElements.define("running-clock", RunningClock);

export const runningClock = (since) => el("running-clock", { since, role: "timer" });

export function tickClocks() {
  for (const clock of document.querySelectorAll("running-clock")) {
    if (clock instanceof RunningClock) clock.tick();
  }
}
