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

/** Each request that asks for units, as in "ALS ambulance: 1 of 3 sent". */
export function requested({ requests, request }) {
  const unsent = { equipment: request.equipment, count: request.equipment_count ?? 1, filled: 0 };
  return (requests.length ? requests : [unsent])
    .filter(({ count }) => count > 0)
    .map(({ equipment, count, filled, withdrawn }) => {
      const what = spelled("requested_equipment", equipment) ?? "Any unit";
      return `${what}: ${filled} of ${count} sent${withdrawn ? ", no more needed" : ""}`;
    });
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

/** A copy of a request with other values at these paths, such as `cross_streets[0].name`. */
function withValues(request, pairs) {
  const copy = structuredClone(request);
  for (const [path, value] of pairs) {
    const names = path.match(/\w+/g);
    const last = names.pop();
    names.reduce((part, name) => part[name], copy)[last] = value;
  }
  return copy;
}

const without = (request, paths) =>
  withValues(
    request,
    paths.map((path) => [path, undefined]),
  );

/** What a request says of its present place: nothing that was given for an earlier one. */
export const confirmed = ({ request, unconfirmed = [] }) => without(request, unconfirmed);

export const place = (incident) => oneLine(confirmed(incident));

/** Where it was before its address was last corrected, if it has been. */
export function earlierPlace({ request, changes }) {
  const moves = changes.filter(({ field }) => /^(address\.|apartment)/.test(field));
  const latest = moves.filter(({ time }) => time === moves.at(-1).time);
  const undone = latest.map((change) => [change.field, change.from]);
  return latest.length > 0 && oneLine(withValues(request, undone));
}

const FIELDS = {
  "address.name": "Street",
  "address.number": "Number",
  "address.type": "Street type",
  "address.community": "Community",
};

export const fieldName = (path) =>
  FIELDS[path] ??
  sentence(
    path
      .replace(/s\[(\d)\]/, (_, place) => ` ${Number(place) + 1}`)
      .replace(/^address\./, "")
      .replace(/[._]/g, " "),
  );

export const valueAt = (request, path) =>
  path.match(/\w+/g).reduce((part, name) => part[name], request);

/** The best that a request has for where to go. */
function oneLine(request) {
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
  const sent = incident.requests.reduce((sum, { filled }) => sum + filled, 0);
  if (sent > 0 && incident.owed > 0) return `${sent} of ${sent + incident.owed} sent`;
  if (incident.state === "assigned") return incident.owed > 0 ? "More wanted" : "Unit assigned";
  if (incident.test) return "Acknowledged";
  if (incident.owed > 0) return "No unit yet";
  return incident.request.type === "06" ? "Handed over" : "No unit needed";
}

export const FINISHED = ["CO", "A1", "AA"];

/** A unit is owed, or a hand-off has none. */
export const needsUnit = ({ state, owed, request }) =>
  state !== "closed" && (owed > 0 || (request.type === "06" && state !== "assigned"));

export function sentence(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
