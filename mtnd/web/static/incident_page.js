// Everything about one incident.

import { incidentActions, unitActions } from "./incident_actions.js";
import { byId, el, facts, joined, show } from "./dom.js";
import { earlierPlace, stateBadge, urgencyBadge } from "./incidents.js";
import { planView } from "./plan.js";
import { state } from "./state.js";
import { between, runningClock, timeOfDay } from "./times.js";
import * as words from "./words.js";

const CONTROL_NAMES = (
  "NUL SOH STX ETX EOT ENQ ACK BEL BS HT LF VT FF CR SO SI " +
  "DLE DC1 DC2 DC3 DC4 NAK SYN ETB CAN EM SUB ESC FS GS RS US"
).split(" ");
const FLAGS = { S: "Sent", R: "Received", U: "▲ Undeliverable" };
const ASKED = { "01": "Requested", "05": "More requested", "06": "Handed off" };

export function drawIncidentPage() {
  const { page } = state;
  byId("overview").hidden = Boolean(page);
  byId("incident").hidden = !page;
  if (!page) return;
  const back = el("a.back", { href: "#", "data-key": "back" }, "← All incidents");
  const { incident } = page;
  if (!incident) {
    const text = incident === null ? `There is no incident ${page.id} here.` : "Loading…";
    show(byId("incident"), back, el("p.empty", text));
    return;
  }
  show(
    byId("incident"),
    back,
    heading(incident),
    incident.gaps?.map(gap),
    incidentActions(incident),
    el("div.columns", section("Location", location(incident)), section("Call", call(incident))),
    incident.changes.length > 0 && section("Changes", changes(incident)),
    section("Remarks", remarks(incident)),
    section("Timeline", timelines(incident)),
    incident.plan && section("Plan", planView(incident.plan)),
    section("Packets", el("ol.bare.packets", page.events.map(packetRow))),
  );
}

const section = (title, content) => el("section", el("h3", title), el("div.box.padded", content));

function heading(incident) {
  const closed = incident.state === "closed";
  return el(
    `div.card.${incident.test ? "test" : ""}`,
    urgencyBadge(incident),
    el(
      "div.what",
      el("h2.place", words.place(incident)),
      earlierPlace(incident),
      el("span.line.quiet", `${incident.id} · opened ${timeOfDay(incident.opened)}`),
    ),
    el("span.progress", stateBadge(incident)),
    el(
      "span.age",
      closed ? between(incident.opened, incident.closed) : runningClock(incident.opened),
    ),
  );
}

function gap({ from, to }) {
  return el(
    "p.caution",
    `▲ Not monitored from ${timeOfDay(from)} to ${timeOfDay(to)}: traffic may be missing.`,
  );
}

function location(incident) {
  const { point, unconfirmed = [] } = incident;
  const request = words.confirmed(incident);
  const doubted = unconfirmed.map(
    (path) => `${words.fieldName(path)}: ${words.valueAt(incident.request, path)}`,
  );
  return facts([
    ["Address", words.street(request.address)],
    ["Apartment", request.apartment],
    ["Community", words.community(request)],
    ["Cross streets", words.crossStreets(request)],
    ["Place", request.place_name],
    ["Directions", request.additional_location],
    ["Position", point ? `${point.lat.toFixed(5)}, ${point.lon.toFixed(5)}` : request.position],
    ["County map", request.county_map],
    ["Thomas map", request.thomas_map],
    [
      "▲ Unconfirmed",
      doubted.length > 0 &&
        el("span.caution", ["Given for the earlier address:", ...doubted].join("\n")),
    ],
  ]);
}

function changes(incident) {
  return facts(
    incident.changes.map(({ time, field, from, to, undelivered }) => [
      timeOfDay(time),
      [
        undelivered && el("b.caution", "▲ Not delivered: "),
        `${words.fieldName(field)} from ${from} to `,
        el("b", to),
      ],
    ]),
  );
}

function call(incident) {
  const { request } = incident;
  const party = request.reporting_party;
  const agency = (code, own) =>
    joined([words.withCode("agencies", code), own && `their id ${own}`], ", ");
  return facts([
    ["Requestor", agency(incident.requestor, request.requestor_incident_id)],
    ["Provider", agency(incident.provider, incident.provider_incident_id)],
    ["Wanted", words.requested(incident).join("\n")],
    ["Response", words.withCode("response_codes", request.response_code)],
    [
      "Determinant",
      request.determinant && [request.determinant, words.described(incident.descriptions)],
    ],
    ["Incident code", words.withCode("incident_codes", request.incident_code)],
    ["Caller", party && joined([party.name, party.phone, party.location], " · ")],
    ["Call back", party && words.spelled("party_availabilities", party.available ?? "U")],
  ]);
}

function remarks({ opened, request, remarks: later }) {
  const all = request.text ? [{ time: opened, text: request.text }, ...later] : later;
  if (all.length === 0) return el("p.quiet", "None.");
  return facts(
    all.map(({ time, text, undelivered }) => [
      timeOfDay(time),
      [undelivered && el("b.caution", "▲ Not delivered: "), text],
    ]),
  );
}

function timelines(incident) {
  const asks = incident.requests.flatMap(({ type, time, acknowledged }) => [
    [ASKED[type], time],
    ...(acknowledged ? [["Acknowledged", acknowledged]] : []),
  ]);
  return [
    el("div.timeline", el("div.who", el("b", "Request")), steps(incident, asks)),
    incident.units.map((unit) => unitTimeline(incident, unit)),
  ];
}

function unitTimeline(incident, unit) {
  const name = (status) => words.spelled("unit_statuses", status);
  const times = Object.entries(unit.times).map(([status, time]) => [name(status), time]);
  const asked = words.spelled("requested_equipment", incident.requests[unit.fills]?.equipment);
  const transport = [
    unit.destination && `To ${words.withCode("destinations", unit.destination)}`,
    unit.passenger_count !== undefined && `${unit.passenger_count} aboard`,
    words.spelled("response_codes", unit.response_code),
    unit.text,
  ];
  return el(
    "div.timeline",
    el(
      "div.who",
      el("b", `${unit.agency} ${unit.unit_id}`),
      el("small.quiet", words.unitEquipment(unit.equipment)),
      unit.substitute && el("small.caution", `▲ In place of ${asked}`),
    ),
    steps(incident, times, name(unit.status)),
    transport.some(Boolean) && el("p.quiet", joined(transport, " · ")),
    unitActions(incident, unit),
  );
}

function steps(incident, times, current) {
  if (times.length === 0) return el("p.caution", "▲ It never left.");
  return el(
    "ol.bare.steps",
    times.map(([name, time]) =>
      el(
        "li",
        { "aria-current": name === current && "step" },
        el("span", name),
        el("small.quiet", `${timeOfDay(time)} +${between(incident.opened, time)}`),
      ),
    ),
  );
}

function packetRow(event) {
  const way = { in: "from", out: "to" }[event.direction] ?? "with";
  const what = event.packet ? `${FLAGS[event.flag]} ${way} ${event.peer}` : event.text;
  return el(
    "li",
    el("small.quiet", joined([timeOfDay(event.time), what, event.by && `by ${event.by}`], " · ")),
    event.packet && el("code", withControlsShown(event.packet)),
    event.warnings?.map((warning) => el("small.caution", `Note: ${warning}`)),
  );
}

function withControlsShown(packet) {
  return packet.split(/([\x00-\x1f\x7f-\x9f])/).map((part, place) => {
    if (place % 2 === 0) return part;
    const code = part.charCodeAt(0);
    return el("kbd", CONTROL_NAMES[code] ?? `x${code.toString(16)}`);
  });
}
