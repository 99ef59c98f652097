// The buttons on an incident's page. Each keeps its place, whether or not it can be used.

import { actOn, confirmed, once, send } from "./acting.js";
import { get, incidentPath } from "./api.js";
import { button, el } from "./dom.js";
import { grid, openForm, textArea } from "./forms.js";
import { steadyOrder } from "./pointer.js";
import { openMore, openUpdate } from "./request_forms.js";
import { counterpart, incidentLink, involved, mayAct, ours, takenAtDesk } from "./state.js";
import { candidates, fit, isFree, openOtherUnit, setStatus, standing } from "./units.js";
import { agencyName, FINISHED, place, shortEquipment, statusName } from "./words.js";

const MOST_OFFERED = 11;
const FIT_WORDS = { substitute: "▲ Substitute", unfit: "▲ Unsuited" };

/** @param {Incident} incident */
export const mayUpdate = (incident) => ours(incident.requestor) || takenAtDesk(incident);

/** @param {Incident} incident */
export function incidentActions(incident) {
  const { id, requests, unseen } = incident;
  const open = incident.state !== "closed";
  const unanswered = requests.some((request) => !request.acknowledged && !request.telephoned);
  const failed = open && (unanswered || incident.state === "undelivered");
  const action = (label, act, usable = true, kind = "") =>
    button(label, () => act(incident), { usable, kind, "data-key": `${id} ${label}` });
  const print = el("a.button", { href: incidentLink(id, "print") }, "Print");
  if (!mayAct()) return el("div.buttons", print);
  const asking = ours(incident.requestor) && !takenAtDesk(incident);
  return el(
    "div.buttons.actions",
    ours(incident.provider) &&
      !takenAtDesk(incident) &&
      action("Acknowledge", acknowledge, unanswered),
    !asking &&
      // A further update makes it another button, which the pointer's guard then notices.
      button("Seen", () => markSeen(incident), {
        usable: Boolean(unseen),
        kind: unseen ? "due" : "",
        "data-key": `${id} seen ${unseen?.to}`,
      }),
    action("Note", openNote),
    mayUpdate(incident) && [action("Update", openUpdate), action("Ask for more", openMore)],
    asking && action("Passed by telephone", markTelephoned, failed),
    action("No more needed", withdraw, incident.owed > 0),
    action("Cancel call", openCancel, open),
    action("Close here", close, open),
    print,
  );
}

const steady = steadyOrder("#assign", (unit) => unit.unit_id);

/** @param {Incident} incident */
export function assignButtons(incident) {
  if (!mayAct() || !involved(incident)) return null;
  /** @param {Unit} unit */
  function offer(unit) {
    const here = unit.incident_id === incident.id;
    const caution = isFree(unit) ? FIT_WORDS[fit(incident, unit)] : standing(unit);
    const remark = here ? "On this call" : (caution ?? `✓ ${shortEquipment(unit.equipment)}`);
    const label = [el("b", unit.unit_id), " ", el("small", remark)];
    return button(label, () => setStatus(incident, unit.unit_id, "DI"), {
      usable: !here,
      kind: caution ? "" : "free",
      "aria-label": `Assign ${unit.unit_id} ${remark}`,
      "data-key": `${incident.id} ${unit.unit_id}`,
    });
  }
  return el(
    "div.cells",
    { id: "assign" },
    steady(candidates(incident)).slice(0, MOST_OFFERED).map(offer),
    button("By name…", () => openOtherUnit(incident), { "data-key": incident.id }),
  );
}

/** @param {Incident} incident */
function acknowledge(incident) {
  const what = `Acknowledgment: ${place(incident)}`;
  const message = { type: "02", incident_id: incident.id };
  once(`acknowledge ${incident.id} ${incident.requests.length}`, what, (key) =>
    send({ to: counterpart(incident), message }, key, what),
  );
}

/** @param {Incident} incident */
export function markSeen({ id, unseen }) {
  once(`seen ${id} ${unseen?.to}`, id, () => actOn(id, "seen", { through: unseen?.to }, "Seen"));
}

/** @param {Incident} incident */
export const addNote = (incident, text, key) =>
  actOn(incident.id, "notes", { text }, `Noted: ${place(incident)}`, key);

/** @param {Incident} incident */
export function openNote(incident) {
  openForm({
    title: "Note",
    about: incident,
    verb: "Add the note",
    fields: grid(textArea("Kept here, and sent to nobody", "text", { required: true })),
    submit: ({ text }, key) => addNote(incident, text, key),
  });
}

/** @param {Incident} incident */
function confirmThen(incident, route, verb, reasons) {
  const what = `${verb}: ${place(incident)}`;
  once(`${route} ${incident.id}`, what, async () => {
    if (!(await confirmed(`${what}?`, reasons, verb))) return false;
    return actOn(incident.id, route, undefined, what);
  });
}

/** @param {Incident} incident */
function untold({ via, requestor, provider }) {
  const other = agencyName(ours(requestor) ? provider : requestor);
  const fate = via === "eido" ? "may not be alerted by the EIDO" : "is not told";
  return via === "own" ? [] : [`${other} ${fate}: telephone them.`];
}

/** @param {Incident} incident */
const owing = ({ owed }) => (owed > 0 ? [`${owed} more ${owed > 1 ? "are" : "is"} owed.`] : []);

/** @param {Incident} incident */
function withdraw(incident) {
  confirmThen(incident, "withdraw", "No more needed", [...owing(incident), ...untold(incident)]);
}

/** @param {Incident} incident */
function markTelephoned(incident) {
  const reason = `Confirm only if ${agencyName(incident.provider)} has taken it. Its alerts clear.`;
  confirmThen(incident, "telephoned", "Passed by telephone", [reason]);
}

/** What ending a call leaves undone, by the node's word. */
async function leftUndone(id) {
  /** @type {Incident} */
  const incident = await get(incidentPath(id));
  const working = incident.units
    .filter((unit) => !FINISHED.includes(unit.status))
    .map((u) => `${u.unit_id} is ${statusName(u.status)}, and stays on this call until it clears.`);
  return [...working, ...owing(incident), ...untold(incident)];
}

/** @param {Incident} incident */
function close(incident) {
  const what = `Close here: ${place(incident)}`;
  once(`close ${incident.id}`, what, async () => {
    if (!(await confirmed(`${what}?`, await leftUndone(incident.id), "Close it"))) return false;
    return actOn(incident.id, "close", undefined, `Closed: ${place(incident)}`);
  });
}

/** @param {Incident} incident */
function openCancel(incident) {
  openForm({
    title: "Cancel the call",
    about: incident,
    verb: "Cancel the call",
    fields: grid(textArea("Reason", "reason", { required: true, rows: 2 })),
    async submit(values) {
      const [where, reasons] = [place(incident), await leftUndone(incident.id)];
      if (!(await confirmed(`Cancel the call: ${where}?`, reasons, "Cancel it"))) return false;
      return actOn(incident.id, "cancel", values, `Cancelled: ${where}`);
    },
  });
}
