// Everything about one incident: the page to work it from, and the page that prints it.

import { alertsAbout } from "./alerts.js";
import { button, el, facts, joined, table } from "./dom.js";
import { assignButtons, incidentActions } from "./incident_actions.js";
import { news, stateBadge, urgencyBadge } from "./incidents.js";
import { planView } from "./plan.js";
import { incidentLink, involved, mayAct, now, ours, state } from "./state.js";
import { between, dateAndTime, runningClock, timeOfDay } from "./times.js";
import { openCorrection, STATUSES, setStatus, undoStatus } from "./units.js";
import * as words from "./words.js";

const CONTROL_NAMES = (
  "NUL SOH STX ETX EOT ENQ ACK BEL BS HT LF VT FF CR SO SI " +
  "DLE DC1 DC2 DC3 DC4 NAK SYN ETB CAN EM SUB ESC FS GS RS US"
).split(" ");
const FLAGS = { S: "Sent", R: "Received", U: "▲ Undeliverable" };
const ASKED = { "01": "Requested", "05": "More requested", "06": "Handed off" };

/** @param {(incident: Incident) => any} draw */
const whenLoaded = (draw) => () => {
  const { id, incident } = state.page ?? {};
  if (incident) return el("div.stack", { id: "incident", "data-key": id }, draw(incident));
  return el("p.empty", incident === null ? `There is no incident ${id} here.` : "Loading…");
};

// The controls come first, under a heading of fixed height, so that what grows moves none of them.
export const incidentPage = whenLoaded((incident) => [
  heading(incident),
  incidentActions(incident),
  mayAct() && involved(incident) && section("Assign a unit", assignButtons(incident)),
  incident.units.length > 0 &&
    section(
      "Units on this call",
      incident.units.map((unit) => unitRow(incident, unit)),
    ),
  alertsAbout(incident),
  record(incident, timeOfDay),
  el(
    "section",
    el("h3.label", "Packets"),
    el("ol.bare.packets.box.padded", state.page?.events.map(packetRow)),
  ),
]);

export const printPage = whenLoaded((incident) => [
  el(
    "div.buttons.unprinted",
    button("Print", () => print(), { kind: "primary" }),
    el("a.button", { href: incidentLink(incident.id) }, "Back to the incident"),
  ),
  el(
    "div",
    el("p.quiet", `${words.agencyName(state.status.agency)} · incident ${incident.id}`),
    el("h2.place", incident.test && "TEST: ", words.place(incident)),
    el("p", words.complaint(incident)),
    el("p", `Code ${incident.urgency} · ${words.stateWords(incident)}`),
  ),
  record(incident, dateAndTime),
  incident.units.length > 0 && boxed("Units", unitTimes(incident)),
  el("p.quiet", `As it stood at ${dateAndTime(now())}, for ${state.session?.name}.`),
]);

const section = (title, content) =>
  el("section", { "data-key": title }, el("h3.label", title), content);
const boxed = (title, content) => section(title, el("div.box.padded", content));

/** @param {Incident} incident */
function record(incident, when) {
  return [
    incident.gaps?.map(({ from, to }) =>
      el("p.caution", `▲ Not monitored from ${when(from)} to ${when(to)}: traffic may be missing.`),
    ),
    el(
      "div.columns",
      el("div.stack", boxed("Location", location(incident)), boxed("Call", call(incident))),
      el(
        "div.stack",
        boxed("History", history(incident, when)),
        incident.plan && boxed("Plan", planView(incident.plan)),
      ),
    ),
  ];
}

/** @param {Incident} incident */
function heading(incident) {
  const { opened, closed } = incident;
  return el(
    `div.card.heading.box.${incident.test ? "test" : ""}`,
    urgencyBadge(incident),
    el(
      "div.what",
      el("h2.place.line", words.place(incident)),
      el("span.line", words.complaint(incident)),
      el("span.line", joined([...words.requested(incident), incident.request.text], " · ")),
      el("span.line", news(incident)),
    ),
    el(
      "span.age",
      closed ? between(opened, closed) : runningClock(opened),
      el("small.id", incident.id),
      stateBadge(incident),
    ),
  );
}

/** @param {Incident} incident */
function location(incident) {
  const { point, unconfirmed = [] } = incident;
  const request = words.confirmed(incident);
  const doubted = unconfirmed.map(
    (path) => `${words.fieldName(path)}: ${words.valueAt(incident.request, path)}`,
  );
  const onMap =
    point && el("a.link", { href: incidentLink(incident.id, "map") }, words.degrees(point));
  return facts([
    ["Address", words.street(request.address)],
    ["Apartment", request.apartment],
    ["Community", words.community(request)],
    ["Cross streets", words.crossStreets(request)],
    ["Place", request.place_name],
    ["Directions", request.additional_location],
    ["Position", onMap ?? request.position],
    ["Accuracy", point && incident.shape && `within ${Math.ceil(incident.shape.radius)} m`],
    ["County map", request.county_map],
    ["Thomas map", request.thomas_map],
    [
      "▲ Unconfirmed",
      doubted.length > 0 &&
        el("span.caution", ["Given for the earlier address:", ...doubted].join("\n")),
    ],
  ]);
}

/** @param {Incident} incident */
function call(incident) {
  const { request } = incident;
  const party = request.reporting_party;
  const agency = (code, own) =>
    joined([words.withCode("agencies", code), own && `their id ${own}`], ", ");
  const meanings = !words.planWords(incident.plan) && words.described(incident.descriptions);
  return facts([
    ["Came by", words.VIAS[incident.via]],
    [
      "Requestor",
      incident.via !== "own" && agency(incident.requestor, request.requestor_incident_id),
    ],
    ["Provider", agency(incident.provider, incident.provider_incident_id)],
    ["Wanted", words.requested(incident).join("\n")],
    ["Response", words.withCode("response_codes", request.response_code)],
    ["Determinant", request.determinant && [request.determinant, meanings]],
    ["Incident code", words.withCode("incident_codes", request.incident_code)],
    ["Caller", party && joined([party.name, party.phone, party.location], " · ")],
    ["Call back", party && words.spelled("party_availabilities", party.available ?? "U")],
  ]);
}

/**
 * All that was asked, said, changed and corrected, in order. What nobody has seen is marked.
 * @param {Incident} incident
 */
function history(incident, when) {
  const { unseen, cancelled, closed, opened, request } = incident;
  const fresh = (time) => unseen && time >= unseen.from && [el("b.new", "NEW"), " "];
  const unsent = (undelivered) => undelivered && el("b.caution", "▲ Not delivered: ");
  const signed = (by) => by && el("span.quiet", ` — ${by}`);
  /** @type {any[][]} */
  const entries = [
    ...incident.requests.flatMap(({ type, time, acknowledged, telephoned, late }) => [
      [time, type === "05" && fresh(time), ASKED[type]],
      [acknowledged, "Acknowledged", late && el("b.caution", " ▲ late")],
      [telephoned, "Passed by telephone"],
    ]),
    [request.text && opened, request.text],
    ...incident.changes.map(({ time, field, from, to, undelivered }) => [
      time,
      [fresh(time), unsent(undelivered), `${words.fieldName(field)} from ${from} to `, el("b", to)],
    ]),
    ...incident.remarks.map(({ time, text, undelivered, local, by }) => [
      time,
      [local ? el("b", "Note: ") : fresh(time), unsent(undelivered), text, signed(by)],
    ]),
    ...(incident.corrections ?? []).map((made) => [
      made.time,
      el("b", "Corrected: "),
      `${words.unitName(made)} ${words.statusName(made.status)} at ${when(made.from)} `,
      made.to ? `is now ${when(made.to)}` : "was taken back",
      [made.reason && ` (${made.reason})`, signed(made.by)],
    ]),
    cancelled
      ? [cancelled.time, el("b", "Cancelled: "), cancelled.reason, signed(cancelled.by)]
      : [closed, words.stateWords(incident)],
  ].filter(([time]) => time);
  if (entries.length === 0) return el("p.caution", "▲ It never left.");
  entries.sort(([a], [b]) => a.localeCompare(b));
  return facts(entries.map(([time, ...said]) => [when(time), said]));
}

/**
 * @param {Incident} incident
 * @param {Assignment} unit
 */
function unitDetails(incident, unit) {
  const asked = incident.requests[unit.fills ?? -1]?.equipment;
  return joined(
    [
      words.hasLeft(incident, unit) && "▲ Has left this call, and is not yet called off",
      unit.substitute && `▲ In place of ${words.spelled("requested_equipment", asked)}`,
      unit.destination && `To ${words.withCode("destinations", unit.destination)}`,
      unit.passenger_count !== undefined && `${unit.passenger_count} aboard`,
      words.spelled("response_codes", unit.response_code),
      unit.text,
      words.unitEquipment(unit.equipment),
    ],
    " · ",
  );
}

/**
 * A cell for each status, with its time. For our own units the cells are the buttons.
 * @param {Incident} incident
 * @param {Assignment} unit
 */
function unitRow(incident, unit) {
  const name = words.unitName(unit);
  const acting = mayAct() && involved(incident);
  const mine = acting && ours(unit.agency);
  function cell(status) {
    const time = unit.times[status];
    const content = [
      el("span", words.statusName(status)),
      el("small", time ? timeOfDay(time) : "–"),
    ];
    const marks = {
      "aria-current": status === unit.status && "step",
      "data-key": status,
      title: time && `${between(incident.opened, time)} after the call`,
    };
    const kind = time ? "reached" : "";
    if (!mine) return el(`div.${kind}`, marks, content);
    return button(content, () => setStatus(incident, unit.unit_id, status), { kind, ...marks });
  }
  const details = unitDetails(incident, unit);
  return el(
    "div.unit.box",
    { role: "group", "aria-label": name, "data-key": name },
    el(
      "div.who",
      el("b", name),
      el("small.grow.line", { title: details }, details),
      acting && button("Correct a time", () => openCorrection(incident, unit), { kind: "small" }),
      mine && button("Undo", () => undoStatus(incident, unit), { kind: "small" }),
    ),
    el("div.cells.steps", STATUSES.map(cell)),
  );
}

/** @param {Incident} incident */
function unitTimes(incident) {
  return incident.units.map((unit) => [
    el("p", el("b", words.unitName(unit)), " ", unitDetails(incident, unit)),
    table(
      ["Status", "Time", "After the call"],
      Object.entries(unit.times).map(([status, time]) => [
        words.statusName(status),
        dateAndTime(time),
        between(incident.opened, time),
      ]),
    ),
  ]);
}

/** @param {NodeEvent} event */
function packetRow(event) {
  const way = { in: "from", out: "to" }[event.direction ?? ""] ?? "with";
  const fate =
    event.role === "desk" ? "At the desk" : `${FLAGS[event.flag ?? ""]} ${way} ${event.peer}`;
  const what = event.packet ? fate : event.text;
  return el(
    "li",
    el("small.quiet", joined([timeOfDay(event.time), what, event.by && `by ${event.by}`], " · ")),
    event.packet && el("code", withControlsShown(event.packet)),
    event.warnings?.map((warning) => el("small.caution", `Note: ${warning}`)),
  );
}

function withControlsShown(packet) {
  return packet.split(/(\p{Cc})/u).map((part, place) => {
    if (place % 2 === 0) return part;
    const code = part.charCodeAt(0);
    return el("kbd", CONTROL_NAMES[code] ?? `x${code.toString(16)}`);
  });
}
