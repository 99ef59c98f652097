// Fields that are named for their place in a message, and sending what they hold.

import { post } from "./api.js";
import { el } from "./dom.js";
import { failureReceipt, receipt } from "./receipts.js";
import { state } from "./state.js";
import { agencyName } from "./words.js";

const UNSURE = "The node did not answer, so this may or may not have been sent.";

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
export function select(label, name, width, choices, { value, ...more } = {}) {
  const options = choices.map(([code, text]) =>
    el("option", { value: code, selected: code === value }, text),
  );
  return labelled(label, width, el("select", { name, ...more }, options));
}

export function codeSelect(label, name, width, table, blank, more) {
  const codes = Object.entries(state.codes[table]);
  return select(label, name, width, blank === null ? codes : [["", blank], ...codes], more);
}

export function peerSelect(width, peers) {
  const choices = peers.map((code) => [code, agencyName(code)]);
  // With a choice to make, none is made for the dispatcher.
  const blank = peers.length === 1 ? [] : [["", "Choose…"]];
  return select("To", "to", width, [...blank, ...choices], { required: true });
}

export const group = (legend, ...fields) =>
  el("fieldset", el("legend", legend), el("div.grid", fields));

/** The filled fields as an object. `cross_streets.0.name` is a path into it. */
function valuesOf(form) {
  const values = {};
  for (const [name, given] of new FormData(form)) {
    const value = given.trim();
    if (!value) continue;
    const path = name.split(".");
    const last = path.pop();
    const holder = path.reduce((object, key) => (object[key] ??= {}), values);
    holder[last] = last.endsWith("_count") ? Number(value) : value;
  }
  if (values.cross_streets) {
    const { 0: first = {}, 1: second } = values.cross_streets;
    values.cross_streets = second ? [first, second] : [first];
  }
  return values;
}

function newKey() {
  return [...crypto.getRandomValues(new Uint32Array(4))].map((part) => part.toString(36)).join("-");
}

/**
 * A form that sends one message. `fixed` joins its values, and `shape` may change them.
 * It keeps one idempotency key, so pressing Send again can never send twice.
 */
export function messageForm({ fields, verb, fixed = {}, shape = (values) => values, onSent }) {
  const key = newKey();
  const fault = el("p.fault", { role: "alert" });
  const submit = el("button.primary", verb);
  let undelivered = null;

  async function onsubmit(event) {
    event.preventDefault();
    if (submit.ariaBusy === "true") return;
    const { to, location_id, ...message } = shape({ ...fixed, ...valuesOf(form) });
    // Trying again is the same incident, not a second one.
    if (undelivered && undelivered.to === to) message.incident_id ??= undelivered.id;
    submit.ariaBusy = "true";
    fault.textContent = "";
    try {
      onSent(await send({ to, location_id, message }, key));
    } catch (problem) {
      if (problem.document.incident_id) undelivered = { to, id: problem.document.incident_id };
      fault.textContent = explain(problem);
      form.elements[problem.document.field]?.focus();
    }
    submit.ariaBusy = "false";
  }

  function onkeydown(event) {
    if (event.key !== "Enter") return;
    if (event.ctrlKey || event.metaKey) form.requestSubmit();
    // A stray Enter must not send half an address.
    if (event.ctrlKey || event.metaKey || event.target.matches("input, select"))
      event.preventDefault();
  }

  const hint = el("small.quiet", "or Ctrl+Enter");
  const footer = el("div.footer", fault, el("div.buttons", submit, hint));
  const form = el("form", { onsubmit, onkeydown }, fields, footer);
  return form;
}

function explain(problem) {
  if (problem.status === 0) return `▲ ${UNSURE} Sending it again is safe: it cannot go twice.`;
  if (problem.document.field === "Idempotency-Key") {
    return "▲ This form was already sent as it stood before. Close it, and send an update.";
  }
  return `▲ NOT SENT: ${problem.message}`;
}

async function send(body, key) {
  const event = await post("messages", body, { "Idempotency-Key": key });
  const to = event.message.type === "20" ? "the eavesdroppers" : agencyName(event.peer);
  receipt(`Sent to ${to}`, event.warnings);
  return event;
}

const underWay = new Set();

/** For a button that needs no form. A double click sends once. */
export async function sendAtOnce(to, message) {
  const what = JSON.stringify(message);
  if (underWay.has(what)) return;
  underWay.add(what);
  try {
    await send({ to, message }, newKey());
  } catch (problem) {
    failureReceipt(problem.status === 0 ? UNSURE : `NOT SENT: ${problem.message}`);
  }
  setTimeout(() => underWay.delete(what), 1000);
}
