// The top of the page: what is broken, and what is waiting for us.

import { post } from "./api.js";
import { byId, el, show } from "./dom.js";
import { incidentLink, mostUrgentFirst } from "./incidents.js";
import { failureReceipt } from "./receipts.js";
import { mayAct, now, ours, state } from "./state.js";
import { refresh } from "./sync.js";
import { runningClock } from "./times.js";
import { place } from "./words.js";

// Most pressing first.
const TITLES = {
  storage: "Cannot store",
  undeliverable: "Not delivered",
  "no-acknowledgment": "No acknowledgment",
  "no-assignment": "No unit assigned",
  "incident-changed": "Incident changed",
  "incomplete-request": "No location",
  "hand-off": "Handed to us",
  unattended: "Nobody watching",
  "cad-down": "CAD down",
  "unknown-incident": "Unknown incident",
  "circuit-down": "Circuit down",
  "operational-message": "Operational message",
  "eisec-logon": "EISEC logon",
  "protocol-error": "Protocol error",
  "duplicate-request": "Duplicate request",
  "clock-skew": "Clock is wrong",
};
const rank = (alert) => Object.keys(TITLES).indexOf(alert.kind);
const MOST_SHOWN = 100;
// The alert that cannot be stored cannot be cleared either.
const UNSTORED = 0;
// Nobody opens an update on a read-only screen, so there it passes.
const ON_A_WALL_MS = 120_000;

export function waitingForUs() {
  const waiting = (i) => ours(i.provider) && !i.test && i.owed > 0;
  return mostUrgentFirst([...state.open.values()].filter(waiting));
}

/** A corrected address is no use unless someone tells the crew. */
export function unreadUpdates() {
  return [...state.unread.values()].filter(({ message, time }) => {
    const incident = state.open.get(message.incident_id);
    return incident && !incident.test && (mayAct() || now() - Date.parse(time) < ON_A_WALL_MS);
  });
}

export function drawAlerts() {
  const alerts = state.alerts.toSorted((a, b) => rank(a) - rank(b) || b.id - a.id);
  show(
    byId("alerts"),
    alerts.length > 3 && el("p.tally", `${alerts.length} alerts`),
    alerts.slice(0, MOST_SHOWN).map(alertRow),
  );
  const waiting = waitingForUs();
  const updates = unreadUpdates();
  show(
    byId("waiting"),
    waiting.length > 0 && el("strong", `► ${waiting.length} waiting for a unit`),
    waiting.slice(0, MOST_SHOWN).map((incident) => {
      const asked = incident.requests.at(-1)?.time ?? incident.opened;
      return stripLink(incident, `Code ${incident.urgency}`, asked);
    }),
    updates
      .slice(0, MOST_SHOWN)
      .map(({ message, time }) =>
        stripLink(state.open.get(message.incident_id), "✎ Updated", time),
      ),
  );
}

function stripLink(incident, label, since) {
  return el(
    "a",
    { href: incidentLink(incident.id), "data-key": `${label} ${incident.id}` },
    `${label} · ${place(incident)} `,
    runningClock(since),
  );
}

function alertRow(alert) {
  const title = TITLES[alert.kind] ?? alert.kind;
  return el(
    "div.alert",
    el("strong", `▲ ${title}`),
    el("span.text", alert.text, alert.count > 1 && el("b.times", ` ×${alert.count}`)),
    runningClock(alert.time),
    alert.incident_id &&
      el("a.button", { href: incidentLink(alert.incident_id), "data-key": `o${alert.id}` }, "Open"),
    mayAct() &&
      alert.id !== UNSTORED &&
      el(
        "button",
        { onclick: () => clear(alert.id), "data-key": alert.id, "aria-label": `Clear: ${title}` },
        "Clear",
      ),
  );
}

async function clear(id) {
  try {
    await post(`alerts/${id}/clear`);
  } catch (problem) {
    if (problem.status !== 404) failureReceipt(`The alert was not cleared: ${problem.message}`);
  }
  refresh("alerts");
}
