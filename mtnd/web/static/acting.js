// Asking before an unusual action, sending it once, and saying what became of it.

import { incidentPath, newKey, post } from "./api.js";
import { button, byId, el } from "./dom.js";
import { refresh } from "./sync.js";
import { agencyName } from "./words.js";

const SHOWN_MS = 6000;
const MOST_PASSING = 3;
// A second press this soon after the first has ended is the same press.
const BOUNCE_MS = 1000;
const SIGNS = { done: "✓", caution: "▲", failed: "▲" };

/** Bad news stays until it is dismissed. */
export function receipt(text, remarks = [], kind = "done") {
  const notes = remarks.filter(Boolean);
  const shown = el(
    `div.receipt.${kind}`,
    el(
      "div.grow",
      el("b", `${SIGNS[kind]} ${text}`),
      notes.map((note) => el("small", note)),
    ),
    kind === "failed" && button("Dismiss", () => shown.remove(), { kind: "small" }),
  );
  byId("receipts").prepend(shown);
  byId("receipts").querySelectorAll(".done")[MOST_PASSING]?.remove();
  if (kind !== "failed") setTimeout(() => shown.remove(), SHOWN_MS * (1 + notes.length));
}

/** The focus starts on going back, so that a second Enter confirms nothing. */
export function confirmed(question, reasons, verb) {
  return new Promise((resolve) => {
    const dialog = showDialog(
      question,
      el(
        "ul.bare.reasons",
        reasons.map((reason) => el("li", `▲ ${reason}`)),
      ),
      el(
        "div.buttons",
        button("Go back", () => dialog.close(), { autofocus: true }),
        button(verb, () => dialog.close("yes"), { kind: "primary" }),
      ),
    );
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"));
  });
}

export function showDialog(title, ...content) {
  const attributes = { "aria-label": title, onclose: () => dialog.remove() };
  const dialog = /** @type {HTMLDialogElement} */ (
    el("dialog.box", attributes, el("h2", title), content)
  );
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

export function failure(problem) {
  if (problem.status === 0) {
    return "The node did not answer, so this may or may not have been done. It is safe to try again";
  }
  if (problem.document?.field === "Idempotency-Key") {
    return "This form was already sent as it stood before. Close it, and look at the incident";
  }
  return `NOT SENT: ${problem.message}`;
}

const underWay = new Set();
// The key of an action that got no answer is kept, so that trying again cannot do it twice.
const keys = new Map();

/** For what needs no form. `action(key)` gives false if the dispatcher went back. */
export async function once(what, subject, action) {
  if (underWay.has(what)) return;
  underWay.add(what);
  if (!keys.has(what)) keys.set(what, newKey());
  let outcome = false;
  try {
    outcome = await action(keys.get(what));
    keys.delete(what);
  } catch (problem) {
    if (problem.status !== 0) keys.delete(what);
    receipt(failure(problem), [subject], "failed");
  }
  if (outcome === false) underWay.delete(what);
  else setTimeout(() => underWay.delete(what), BOUNCE_MS);
}

/** Send a message, and give its event. `what` names it in the receipt. */
export async function send(body, key, what) {
  try {
    const event = await post("messages", body, key);
    const local = event.role === "desk" || event.message.type === "20";
    const fate = local ? "Recorded" : `Sent to ${agencyName(event.peer)}`;
    receipt(what, [fate, ...(event.warnings ?? [])]);
    return event;
  } catch (problem) {
    if (!problem.document?.event?.held) throw problem;
    receipt(what, ["Recorded. The requestor is told when the circuit is back."], "caution");
    return problem.document.event;
  }
}

/** One of the routes under an incident, such as `close`. */
export async function actOn(id, route, body, what, key) {
  const { notice } = await post(`${incidentPath(id)}/${route}`, body, key);
  receipt(what, [notice], notice ? "caution" : "done");
  refresh("page");
}
