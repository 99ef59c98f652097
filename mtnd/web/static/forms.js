// Forms. They open beside the incident and the units, so that neither they nor an alert is hidden.

import { confirmed, failure } from "./acting.js";
import { newKey } from "./api.js";
import { button, byId, el, show } from "./dom.js";
import { incidentLink, knownIncident, state } from "./state.js";
import { agencyName, place, spelled } from "./words.js";

/** `width` is in twelfths of the form. */
function labelled(label, width, control) {
  return el(`label.w${width}`, el("span", label), control);
}

export function input(label, name, width, more = {}) {
  return labelled(label, width, el("input", { name, autocomplete: "off", ...more }));
}

export function textArea(label, name, more = {}) {
  return labelled(label, 12, el("textarea", { name, rows: 3, ...more }));
}

/** `choices` are [value, words] pairs. */
export function select(label, name, width, choices, options = {}) {
  const { value, ...more } = options;
  const list = choices.map(([code, text]) =>
    el("option", { value: code, selected: code === value }, text),
  );
  return labelled(label, width, el("select", { name, ...more }, list));
}

export function codeSelect(label, name, width, table, blank, more) {
  const codes = Object.keys(state.codes[table]).map((code) => [code, spelled(table, code)]);
  // JavaScript lists keys that are numbers first.
  const numbered = (pair) => Number(/^\d/.test(pair[0]));
  codes.sort((a, b) => numbered(a) - numbered(b));
  return select(label, name, width, blank === null ? codes : [["", blank], ...codes], more);
}

export function peerSelect(width, peers) {
  const choices = peers.map((code) => [code, agencyName(code)]);
  // With a choice to make, none is made for the dispatcher.
  const blank = peers.length === 1 ? [] : [["", "Choose…"]];
  return select("To", "to", width, [...blank, ...choices], { required: true });
}

export const grid = (...fields) => el("div.grid", fields);
export const group = (legend, ...fields) => el("fieldset", el("legend", legend), grid(fields));

/** @returns {HTMLInputElement} */
export const fieldOf = (form, name) => form.elements[name];

/** The filled fields as an object. `cross_streets.0.name` is a path into it. */
export function valuesOf(form) {
  /** @type {Record<string, any>} */
  const values = {};
  for (const [name, given] of new FormData(form)) {
    const value = String(given).trim();
    if (!value) continue;
    const path = name.split(".");
    const last = path.pop() ?? name;
    const holder = path.reduce((object, key) => (object[key] ??= {}), values);
    holder[last] = last.endsWith("_count") ? Number(value) : value;
  }
  if (values.cross_streets) {
    const { 0: first = {}, 1: second } = values.cross_streets;
    values.cross_streets = second ? [first, second] : [first];
  }
  return values;
}

/** @type {Map<string, {frame: HTMLElement, edited: boolean, about?: Incident, close(): void}>} */
const panels = new Map();

/**
 * Go to the panel with this key, making it if need be. `build(close)` gives its content.
 * @param {Incident} [about]
 */
export function panel(key, title, build, about) {
  const { frame } = panels.get(key) ?? newPanel(key, title, build, about);
  drawPanels();
  frame.scrollIntoView({ block: "nearest" });
  const first = frame.querySelector("[data-first]") ?? frame.querySelector("input,select,textarea");
  /** @type {HTMLElement} */ (first).focus();
}

function newPanel(key, title, build, about) {
  const opener = /** @type {HTMLElement} */ (document.activeElement);
  function close() {
    const focusIsElsewhere = !frame.contains(document.activeElement);
    panels.delete(key);
    frame.remove();
    if (focusIsElsewhere && document.activeElement !== document.body) return;
    opener.focus();
    if (document.activeElement === document.body) focusPage();
  }
  async function discard() {
    const loss = ["What was typed has not been sent."];
    if (!made.edited || (await confirmed(`Close “${title}”?`, loss, "Discard"))) close();
  }
  function onkeydown(event) {
    if (event.key !== "Escape") return;
    event.preventDefault();
    discard();
  }
  const frame = el(
    "section.panel.box",
    {
      "aria-label": about ? `${title}: ${place(about)}, ${about.id}` : title,
      oninput: () => (made.edited = true),
      onkeydown,
    },
    el("div.row", el("h2.grow", title), button("Close", discard, { kind: "small" })),
    about && el("div.about"),
    build(close),
  );
  const made = { frame, edited: false, about, close };
  panels.set(key, made);
  byId("panels").prepend(frame);
  return made;
}

export const focusPage = () => byId(state.view === "board" ? "overview" : "page").focus();

/** An incident's form that is still untouched does not follow the dispatcher to another. */
export function closeStrayPanels() {
  for (const { about, edited, close } of panels.values()) {
    if (about && !edited && about.id !== state.page?.id) close();
  }
}

const anotherOnShow = (id) => Boolean(state.page) && state.page?.id !== id;

export function drawPanels() {
  for (const { frame, about } of panels.values()) {
    if (!about) continue;
    show(
      frame.querySelector(".about"),
      el("a.place", { href: incidentLink(about.id) }, place(knownIncident(about.id) ?? about)),
      anotherOnShow(about.id)
        ? el("b.caution", "▲ NOT the incident on show")
        : el("span.quiet", about.id),
    );
  }
}

/**
 * A panel that does one thing. `submit(values, key)` gives false to leave it open. The key is the
 * same for every try, so pressing the button again can never do it twice.
 * @param {{title: string, key?: string, about?: Incident, verb: string, fields: any, submit: Function}} form
 */
export function openForm({ title, key = title, about, verb, fields, submit }) {
  panel(`${key} ${about?.id}`, title, build, about);

  function build(close) {
    const idempotencyKey = newKey();
    const fault = el("p.fault", { role: "alert" });
    const sender = el("button.primary", verb);

    async function onsubmit(event) {
      event.preventDefault();
      if (sender.ariaBusy === "true") return;
      sender.ariaBusy = "true";
      fault.textContent = "";
      try {
        const done = (await meant()) && (await submit(valuesOf(form), idempotencyKey));
        if (done !== false) close();
      } catch (problem) {
        const id = problem.document?.incident_id;
        // The incident holds what was typed, so the draft may go.
        const onclick = problem.status === 503 ? close : undefined;
        const link = el("a.link", { href: incidentLink(id), onclick }, "Open the incident");
        show(fault, `▲ ${failure(problem)} `, id && !about && link);
        fieldOf(form, problem.document?.field?.replace(/^request\./, ""))?.focus();
      }
      sender.ariaBusy = "false";
    }

    function onkeydown(event) {
      if (event.key !== "Enter") return;
      const sending = event.ctrlKey || event.metaKey;
      // A stray Enter must not send half an address.
      if (sending || event.target.matches("input, select")) event.preventDefault();
      if (sending) form.requestSubmit();
    }

    const footer = el(
      "div.footer",
      fault,
      el("div.buttons", sender, el("small.quiet", "Ctrl+Enter")),
    );
    const form = /** @type {HTMLFormElement} */ (
      el("form", { onsubmit, onkeydown }, fields, footer)
    );
    return form;
  }

  function meant() {
    if (!about || !anotherOnShow(about.id)) return true;
    const where = place(knownIncident(about.id) ?? about);
    return confirmed(`${verb}: ${where}?`, ["That is not the incident on show."], verb);
  }
}
