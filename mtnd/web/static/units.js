// Our units: which to send, what is unusual about a status, and putting one right.

import { actOn, confirmed, once, receipt, send } from "./acting.js";
import { get, incidentPath } from "./api.js";
import { el, sortedBy } from "./dom.js";
import { codeSelect, grid, input, openForm, select } from "./forms.js";
import { counterpart, knownIncident, ours, ourUnit, ourUnits, state } from "./state.js";
import { refresh } from "./sync.js";
import { localTime, timeOfDay } from "./times.js";
import {
  FINISHED,
  needsUnit,
  ON_ITS_WAY,
  place,
  spelled,
  statusName,
  unitEquipment,
} from "./words.js";

export const STATUSES = ["DI", "RG", "OS", "TR", "AD", "A1", "AA", "CO"];
// What may follow each status with no question. MTN also ends a transport with CO.
const USUAL = {
  DI: ["RG", "OS"],
  RG: ["OS"],
  OS: ["TR", "A1", "AA"],
  TR: ["AD"],
  AD: ["A1", "AA", "CO"],
  A1: ["AA"],
  CO: ["A1", "AA"],
  AA: [],
};
const FITS = ["suits", undefined, "substitute", "unfit"];

export const byUnitId = (a, b) => a.unit_id.localeCompare(b.unit_id, "en", { numeric: true });

/** @param {Unit} unit */
export const isFree = (unit) => !unit.incident_id && unit.service === "I";

/** @param {Unit} unit */
export function standing(unit) {
  if (unit.incident_id) return statusName(unit.status);
  if (unit.service !== "I") return spelled("service_statuses", unit.service);
  return unit.status === "A1" ? statusName(unit.status) : "Available";
}

/**
 * How well a unit meets the best of the requests that are short, if that is known.
 * @param {Incident} incident
 * @param {Unit} unit
 */
export function fit(incident, unit) {
  if (!ours(incident.provider)) return undefined;
  const short = incident.requests.filter((r) => r.filled < r.count && !r.withdrawn);
  const table = state.settings.fitness[unit.equipment ?? ""];
  const fits = (short.length ? short : [incident.request]).map((r) => table?.[r.equipment ?? ""]);
  return sortedBy(fits, (each) => [FITS.indexOf(each)])[0];
}

/**
 * Our units, free and suitable ones first, and of those the one that has waited longest.
 * @param {Incident} incident
 * @returns {Unit[]}
 */
export const candidates = (incident) =>
  sortedBy(ourUnits(), (unit) => [
    !isFree(unit),
    FITS.indexOf(fit(incident, unit)),
    Date.parse(unit.updated),
  ]);

function placeOf(id) {
  const incident = knownIncident(id);
  return incident ? place(incident) : id;
}

/**
 * Why a status should be confirmed before it is sent. None is the usual case.
 * @param {Incident} incident
 * @param {Unit | undefined} unit
 */
function doubts(incident, id, unit, status) {
  const present = ourUnit(incident.units, id)?.status;
  const working = present && !FINISHED.includes(present);
  if (present === status) return [`${id} is already ${statusName(status)}.`];
  if (!present || (!working && !FINISHED.includes(status))) {
    return [
      status !== "DI" && `${id} is not dispatched to this call.`,
      ...assignmentDoubts(incident, id, unit),
    ];
  }
  if (USUAL[present].includes(status)) {
    return FINISHED.includes(status) ? [] : diversionDoubts(incident, unit);
  }
  if (status === "CO" && working) return [`This calls the crew off. It is ${statusName(present)}.`];
  return [`${id} is ${statusName(present)}, and ${statusName(status)} does not usually follow.`];
}

/**
 * @param {Incident} incident
 * @param {Unit | undefined} unit
 */
function assignmentDoubts(incident, id, unit) {
  const fitting = unit && fit(incident, unit);
  const kind = `${id} is ${unitEquipment(unit?.equipment)}`;
  const closed = incident.state === "closed";
  return [
    !unit && `No unit ${id} has reported before.`,
    ...diversionDoubts(incident, unit),
    unit && unit.service !== "I" && `${id} is ${spelled("service_statuses", unit.service)}.`,
    fitting === "substitute" && `${kind}, which is not what was asked for.`,
    fitting === "unfit" && `${kind}, which cannot serve this request.`,
    incident.test && "This call is a test.",
    closed && "This call is closed.",
    !closed && ours(incident.provider) && !needsUnit(incident) && "No more units are owed.",
  ];
}

/**
 * @param {Incident} incident
 * @param {Unit | undefined} unit
 */
function diversionDoubts(incident, unit) {
  if (!unit?.incident_id || unit.incident_id === incident.id) return [];
  return [
    `${unit.unit_id} is on another call: ${standing(unit)}, ${placeOf(unit.incident_id)}.`,
    ON_ITS_WAY.includes(unit.status ?? "") &&
      "Call it off there too: until then that call counts it as sent.",
  ];
}

/** A question can come up in the middle of typing, so going back is said too. */
async function meant(what, reasons) {
  if (reasons.length === 0 || (await confirmed(`${what}?`, reasons, "Send anyway"))) return true;
  receipt("Not sent", [what], "caution");
  return false;
}

/**
 * Once the unit has moved on, the same status is a new one and no retry.
 * @param {Unit | undefined} unit
 */
const keyFor = (unit, key) => `${key}-${unit?.updated}`;

// One status at a time for each unit, so that each is judged on what the last one left.
const turns = new Map();

function report(incidentId, message, key) {
  const name = message.unit_id.toUpperCase();
  const next = () => judgeAndSend(incidentId, message, key);
  const turn = (turns.get(name) ?? Promise.resolve()).then(next, next);
  turns.set(name, turn);
  return turn;
}

/** Another desk may have just acted, so this judges by the node's word and not the screen's. */
async function judgeAndSend(incidentId, message, key, accepted = []) {
  const [incident, { units }] = await Promise.all([get(incidentPath(incidentId)), get("units")]);
  /** @type {Unit | undefined} */
  const unit = ourUnit(units, message.unit_id);
  const id = unit?.unit_id ?? message.unit_id;
  const what = `${id} ${statusName(message.status)}: ${place(incident)}`;
  const reasons = doubts(incident, id, unit, message.status).filter(Boolean);
  if (reasons.some((reason) => !accepted.includes(reason))) {
    // A question can stand for minutes, so the answer is judged afresh.
    return (await meant(what, reasons)) && judgeAndSend(incidentId, message, key, reasons);
  }
  const whole = { equipment: unit?.equipment, ...message, unit_id: id, incident_id: incident.id };
  await send(
    { to: counterpart(incident), message: { type: "04", ...whole } },
    keyFor(unit, key),
    what,
  );
  // The status is sent, whether or not this can be read.
  if (message.status === "DI") warnOfDoubleAssignment(incident, id).catch(() => {});
  return true;
}

/**
 * Two desks that press in the same instant both pass the judgment, so the later one is told.
 * @param {Incident} judged
 */
async function warnOfDoubleAssignment(judged, id) {
  /** @type {Incident} */
  const { units } = await get(incidentPath(judged.id));
  const joined = units.filter((unit) => ours(unit.agency) && !ourUnit(judged.units, unit.unit_id));
  const doubled = joined.length > 1 && ourUnit(joined, id);
  if (doubled && joined.some((unit) => unit.fills === undefined)) {
    const names = joined.map((unit) => unit.unit_id).join(" and ");
    const advice = "That is more than was asked for. Call one off, unless it is wanted.";
    receipt(`${names} were assigned at the same moment: ${place(judged)}`, [advice], "failed");
  }
}

/** @param {Incident} incident */
export function setStatus(incident, unit_id, status) {
  if (status === "TR") return openTransport(incident, unit_id);
  const subject = `${unit_id} ${statusName(status)}: ${place(incident)}`;
  // After an undo, the same status is no second press.
  return once(
    `${incident.id} ${unit_id} ${status} ${incident.corrections?.length}`,
    subject,
    (key) => report(incident.id, { unit_id, status }, key),
  );
}

/** @param {Incident} incident */
function openTransport(incident, unit_id) {
  const required = { required: true };
  const patients = { type: "number", min: 0, max: 9, value: 1, ...required };
  const speeds = [["", "Choose…"], ...["2", "3"].map((code) => [code, `Code ${code}`])];
  openForm({
    title: `${unit_id} transporting`,
    about: incident,
    verb: "Send status",
    fields: grid(
      codeSelect("Hospital", "destination", 12, "destinations", "Choose…", required),
      select("Response", "response_code", 8, speeds, required),
      input("Patients", "passenger_count", 4, patients),
      input("Note", "text", 12),
    ),
    submit: (values, key) => report(incident.id, { ...values, unit_id, status: "TR" }, key),
  });
}

let lists = 0;

function unitFields() {
  const list = `units-${++lists}`;
  function oninput({ target }) {
    target.form.elements.equipment.value = ourUnit(state.units, target.value)?.equipment ?? "";
  }
  return [
    input("Unit", "unit_id", 6, { list, required: true, maxlength: 9, oninput }),
    el(
      "datalist",
      { id: list },
      ourUnits().map((unit) => el("option", { value: unit.unit_id }, standing(unit))),
    ),
    input("Equipment code", "equipment", 6, { placeholder: "as in AAM2" }),
  ];
}

/** @param {Incident} incident */
export function openOtherUnit(incident) {
  openForm({
    title: "Assign a unit",
    about: incident,
    verb: "Assign",
    fields: grid(unitFields()),
    submit: (values, key) => report(incident.id, { ...values, status: "DI" }, key),
  });
}

async function reportService(message, key, mayBeNew) {
  /** @type {Unit | undefined} */
  const unit = ourUnit((await get("units")).units, message.unit_id);
  const unit_id = unit?.unit_id ?? message.unit_id;
  const what = `${unit_id} ${spelled("service_statuses", message.status)}`;
  const busy = unit?.incident_id && message.status !== "I";
  const reasons = [
    !unit && !mayBeNew && `No unit ${unit_id} has reported before.`,
    busy && `${unit_id} is on a call: ${standing(unit)}, ${placeOf(unit.incident_id)}.`,
  ].filter(Boolean);
  if (!(await meant(what, reasons))) return false;
  const whole = { type: "20", equipment: unit?.equipment, ...message, unit_id };
  await send({ message: whole }, keyFor(unit, key), what);
  refresh("units");
  return true;
}

export const setService = (unit_id, status) =>
  once(`${unit_id} ${status}`, unit_id, (key) => reportService({ unit_id, status }, key, false));

export function openServiceStatus() {
  openForm({
    title: "Unit service status",
    verb: "Set status",
    fields: grid(unitFields(), codeSelect("Status", "status", 12, "service_statuses", null)),
    submit: (values, key) => reportService(values, key, true),
  });
}

/**
 * @param {Incident} incident
 * @param {Assignment} unit
 */
export function undoStatus(incident, { agency, unit_id, status }) {
  const what = `${unit_id} ${statusName(status)}: ${place(incident)}`;
  const effects = ["The record keeps the mistake, with your name."];
  if (incident.via !== "own") effects.push("The other agency may already have acted on it.");
  return once(`undo ${incident.id} ${unit_id} ${status}`, what, async () => {
    if (!(await confirmed(`Take back ${what}?`, effects, "Take it back"))) return false;
    return actOn(incident.id, "undo-status", { agency, unit_id, status }, `Taken back: ${what}`);
  });
}

/**
 * @param {Incident} incident
 * @param {Assignment} unit
 */
export function openCorrection(incident, { agency, unit_id, status, times }) {
  const choices = Object.entries(times).map(([code, time]) => [
    code,
    `${statusName(code)}, ${timeOfDay(time)}`,
  ]);
  const onchange = ({ target }) =>
    (target.form.elements.time.value = localTime(times[target.value]));
  const time = { type: "datetime-local", step: 1, value: localTime(times[status]), required: true };
  openForm({
    title: `Correct a time of ${agency} ${unit_id}`,
    about: incident,
    verb: "Correct the time",
    fields: grid(
      select("Status", "status", 12, choices, { value: status, onchange }),
      input("The right time", "time", 12, time),
      input("Reason", "reason", 12),
    ),
    submit(values) {
      const body = { ...values, agency, unit_id, time: new Date(values.time).toISOString() };
      return actOn(incident.id, "correct-time", body, `A time of ${unit_id} is corrected`);
    },
  });
}
