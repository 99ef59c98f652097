// Codes, spelled out. A code that the tables lack is shown as it came.

import { el, joined } from "./dom.js";
import { state } from "./state.js";

export function meaning(table, code) {
  const codes = state.codes[table] ?? {};
  const key = code?.toUpperCase();
  return Object.hasOwn(codes, key) ? codes[key] : undefined;
}

export const spelled = (table, code) => meaning(table, code) ?? code;
export const agencyName = (code) => spelled("agencies", code);

export function withCode(table, code) {
  const words = meaning(table, code);
  return words ? `${words} (${code})` : code;
}

/** As in AAM2: a capability, a category and a type. */
export function unitEquipment(code) {
  const capability = meaning("capabilities", code?.slice(0, 1));
  const category = meaning("equipment_categories", code?.slice(1, 3));
  if (!capability || !category) return code;
  return `${joined([category, code.slice(3) && `type ${code.slice(3)}`])}, ${capability}`;
}

export function equipmentWanted(request) {
  const what = spelled("requested_equipment", request.equipment) ?? "Equipment not given";
  return request.equipment_count > 1 ? `${request.equipment_count} × ${what}` : what;
}

export function street(address = {}) {
  const { number, pre_direction, name, type, post_direction } = address;
  return joined([number, pre_direction, name, spelled("street_types", type), post_direction]);
}

export function community(request) {
  const places = [request.address, ...(request.cross_streets ?? [])];
  return spelled("communities", places.find((place) => place?.community)?.community);
}

export const crossStreets = (request) => joined((request.cross_streets ?? []).map(street), " / ");

/** The best that a request has for where to go, in one line. */
export function place(request) {
  const address = joined([street(request.address), request.apartment && `#${request.apartment}`]);
  const crossing = crossStreets(request);
  const where =
    (request.address?.number ? address : joined([address, crossing], " at ")) ||
    request.place_name ||
    request.additional_location ||
    request.position ||
    request.county_map ||
    request.thomas_map ||
    "No location given";
  return joined([where, community(request)], ", ");
}

/** A determinant's meaning changes between MPDS versions, so each one names its table. */
export function described(descriptions = []) {
  return [...new Set(descriptions.map(({ text }) => text))].map((text) => {
    const tables = descriptions.filter((other) => other.text === text).map(({ table }) => table);
    return el("p", text, " ", el("small.quiet", tables.join(", ")));
  });
}

const CLOSINGS = {
  completed: "Completed",
  "handed-off": "Handed off",
  stale: "Closed for want of traffic",
  local: "Closed here",
};

export function stateWords(incident) {
  if (incident.state === "closed") return CLOSINGS[incident.closed_as] ?? "Closed";
  if (incident.state === "undelivered") return "Not delivered";
  if (incident.state === "requested") return "Not acknowledged";
  if (incident.state === "assigned") return needsUnit(incident) ? "More wanted" : "Unit assigned";
  if (incident.test) return "Acknowledged";
  return incident.request.type === "06" ? "Handed over" : "No unit yet";
}

export const FINISHED = ["CO", "A1", "AA"];

/** No provider's unit is working on it, or none has joined since more was asked for. */
export function needsUnit(incident) {
  if (incident.state !== "assigned") return incident.state !== "closed";
  const more = incident.requests.findLast((request) => request.type === "05");
  const joinedAt = (unit) => Object.values(unit.times).sort()[0];
  const provided = incident.units.filter((unit) => unit.agency === incident.provider);
  return Boolean(more) && !provided.some((unit) => joinedAt(unit) >= more.time);
}

export function sentence(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
