// The buttons on an incident's page.

import { post } from "./api.js";
import { el } from "./dom.js";
import { sendAtOnce } from "./forms.js";
import { failureReceipt } from "./receipts.js";
import { openMore, openUpdate } from "./request_forms.js";
import { counterpart, mayAct, ours } from "./state.js";
import { openUnitStatus } from "./unit_forms.js";
import { spelled } from "./words.js";

const NEXT = {
  DI: ["RG", "OS", "CO"],
  RG: ["OS", "CO"],
  OS: ["TR", "CO", "AA"],
  TR: ["AD"],
  AD: ["A1", "AA"],
  A1: ["AA"],
};

function button(incident, label, onclick, kind = "", key = "") {
  return el(`button.${kind}`, { onclick, "data-key": `${incident.id} ${key} ${label}` }, label);
}

export function incidentActions(incident) {
  if (!mayAct()) return null;
  const to = counterpart(incident);
  const providing = ours(incident.provider);
  const unanswered = providing && incident.requests.some((request) => !request.acknowledged);
  const acknowledge = () => sendAtOnce(to, { type: "02", incident_id: incident.id });
  return el(
    "div.buttons",
    unanswered && button(incident, "Acknowledge", acknowledge, "primary"),
    to &&
      button(incident, "Assign a unit", () => openUnitStatus(incident), providing ? "primary" : ""),
    ours(incident.requestor) && [
      button(incident, "Update", () => openUpdate(incident)),
      button(incident, "Ask for more", () => openMore(incident)),
    ],
    incident.owed > 0 && button(incident, "No more needed", () => withdraw(incident.id)),
    incident.state !== "closed" && button(incident, "Close here", () => close(incident.id)),
  );
}

export function unitActions(incident, unit) {
  const to = counterpart(incident);
  if (!mayAct() || !to || !ours(unit.agency)) return null;
  const { unit_id, equipment } = unit;
  const step = (status) => () =>
    status === "TR"
      ? openUnitStatus(incident, { unit_id, equipment, status })
      : sendAtOnce(to, { type: "04", incident_id: incident.id, unit_id, equipment, status });
  return el(
    "div.buttons",
    { role: "group", "aria-label": `Next status of ${unit_id}` },
    (NEXT[unit.status] ?? []).map((status) =>
      button(incident, spelled("unit_statuses", status), step(status), "small", unit_id),
    ),
    button(
      incident,
      "Other…",
      () => openUnitStatus(incident, { unit_id, equipment }),
      "small",
      unit_id,
    ),
  );
}

const close = (id) =>
  actHere(id, "close", `Close ${id} here? The other agency is not told, and no unit is called off.`);

const withdraw = (id) =>
  actHere(id, "withdraw", `No more units for ${id}? The other agency is not told: telephone them.`);

async function actHere(id, action, question) {
  if (!confirm(question)) return;
  try {
    await post(`incidents/${encodeURIComponent(id)}/${action}`);
  } catch (problem) {
    failureReceipt(`Nothing was done about ${id}: ${problem.message}`);
  }
}
