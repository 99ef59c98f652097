// Codes, spelled out. A code that the tables lack is shown as it came.

import { el, joined } from "./dom.js";
import { ours, ourUnit, state } from "./state.js";

export function meaning(table, code) {
  const codes = state.codes[table] ?? {};
  const key = code?.toUpperCase();
  return Object.hasOwn(codes, key) ? codes[key] : undefined;
}

/** Where several codes share their words, the code is added to tell them apart. */
export function spelled(table, code) {
  const words = meaning(table, code);
  if (!words) return code;
  const shared = Object.values(state.codes[table]).filter((other) => other === words).length > 1;
  return shared ? `${words} ${code}` : words;
}

export const statusName = (code) => spelled("unit_statuses", code);
export const unitName = ({ agency, unit_id }) => (ours(agency) ? unit_id : `${agency} ${unit_id}`);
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

/** As in "ALS ambulance". */
export function shortEquipment(code) {
  const capability = meaning("capabilities", code?.slice(0, 1))?.split(/ [-(]/)[0];
  const category = meaning("equipment_categories", code?.slice(1, 3))?.split(/,| type/)[0];
  return capability && category
    ? `${capability} ${category.toLowerCase()}`
    : (code ?? "Kind unknown");
}

/**
 * Each request that asks for units, as in "ALS ambulance: 1 of 3 sent".
 * @param {Incident} incident
 */
export function requested({ requests, request }) {
  const unsent = {
    equipment: request.equipment,
    count: request.equipment_count ?? 1,
    filled: 0,
    withdrawn: false,
  };
  return (requests.length ? requests : [unsent])
    .filter(({ count }) => count > 0)
    .map(({ equipment, count, filled, withdrawn }) => {
      const what = spelled("requested_equipment", equipment) ?? "Any unit";
      return `${what}: ${filled} of ${count} sent${withdrawn ? ", no more needed" : ""}`;
    });
}

/** @param {Address} [address] */
export function street(address = {}) {
  const { number, pre_direction, name, type, post_direction } = address;
  return joined([number, pre_direction, name, spelled("street_types", type), post_direction]);
}

/** @param {Message} request */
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

/**
 * What a request says of its present place: nothing that was given for an earlier one.
 * @param {Incident} incident
 */
export const confirmed = ({ request, unconfirmed = [] }) => without(request, unconfirmed);

/** @param {Incident} incident */
export const place = (incident) => oneLine(confirmed(incident));

/**
 * Where it was before its address was last corrected, if it has been.
 * @param {Incident} incident
 */
export function earlierPlace({ request, changes }) {
  const moves = changes.filter(({ field }) => /^(address\.|apartment)/.test(field));
  const latest = moves.filter(({ time }) => time === moves.at(-1)?.time);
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

/**
 * The best that a request has for where to go.
 * @param {Message} request
 */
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

// Plans name their columns as they like. The likeliest come first.
const DESCRIBING = [/descri|anlass|beschreib/i, /complaint|problem|nature|meaning|title|^text$/i];
const OF_THE_RESPONSE = /respons|resource|unit|priority/i;

/**
 * The plan's own words for a code, if it has any.
 * @param {PlanAnswer} [answer]
 */
export function planWords(answer) {
  const cells = Object.entries(answer?.row ?? answer?.common ?? {}).filter(
    ([heading, cell]) => !OF_THE_RESPONSE.test(heading) && /\p{L}{3}/u.test(cell),
  );
  return DESCRIBING.flatMap((kind) => cells.filter(([heading]) => kind.test(heading)))[0]?.[1];
}

/**
 * A determinant's meaning changes between versions, so an old table's words carry its name.
 * @param {Incident} incident
 */
export function complaint({ request, test, plan, descriptions: [old] = [] }) {
  const own = planWords(plan);
  const coded = !test && spelled("incident_codes", request.incident_code);
  return [
    joined([joined([request.determinant, own ?? old?.text]), coded], " · "),
    !own && old && [" ", el("small.quiet", old.table)],
  ];
}

export const VIAS = { mtn: "MTN", eido: "EIDO", telephone: "Telephone", own: "Our own call" };

/** @param {Incident} incident */
export function origin({ via, requestor, provider }) {
  if (via === "own") return VIAS.own;
  const by = via !== "mtn" && `by ${via === "telephone" ? via : VIAS[via]}`;
  const from = !ours(requestor) && `From ${agencyName(requestor)}`;
  return sentence(joined([from, !ours(provider) && `to ${agencyName(provider)}`, by]));
}

/** @param {Point} point */
export const degrees = ({ lat, lon }) => `${lat.toFixed(5)}, ${lon.toFixed(5)}`;

/** @param {Ellipse} [ellipse] */
export function extent({ semi_major, semi_minor, confidence } = {}) {
  const reach = semi_major ?? semi_minor;
  if (reach === undefined) return undefined;
  const narrower = semi_minor !== undefined && semi_minor !== reach && ` by ${semi_minor} m`;
  return joined(
    [`within ${reach} m${narrower || ""}`, confidence && `${confidence}% confidence`],
    ", ",
  );
}

const CALLER_FLAGS = {
  extension: "An extension: the caller may be at another site",
  "pico-cell": "A pico cell",
  underground: "Underground",
  "call-operator": "Ask the BT operator",
};

/** @param {CallerLocation} caller */
export const callerCautions = ({ flags = [] }) =>
  flags.map((flag) => el("p.caution", `▲ ${CALLER_FLAGS[flag] ?? flag}`));

const CLOSINGS = {
  completed: "Completed",
  "handed-off": "Handed off",
  stale: "Closed for want of traffic",
  local: "Closed here",
};

/** @param {Incident} incident */
export function stateWords(incident) {
  if (incident.cancelled && incident.state === "closed") return "Cancelled";
  if (incident.state === "closed") return CLOSINGS[incident.closed_as ?? ""] ?? "Closed";
  if (incident.state === "undelivered") return "Not delivered";
  if (incident.state === "requested") {
    return incident.requests.at(-1)?.telephoned ? "Passed by telephone" : "Not acknowledged";
  }
  if (isDeserted(incident)) return "Its unit has left";
  const sent = incident.requests.reduce((sum, { filled }) => sum + filled, 0);
  if (sent > 0 && incident.owed > 0) return `${sent} of ${sent + incident.owed} sent`;
  if (incident.state === "assigned") return incident.owed > 0 ? "More wanted" : "Unit assigned";
  if (incident.test) return "Acknowledged";
  if (incident.owed > 0) return "No unit yet";
  return incident.request.type === "06" ? "Handed over" : "No unit needed";
}

export const FINISHED = ["CO", "A1", "AA"];

// The patient is not yet aboard.
export const ON_ITS_WAY = ["DI", "RG", "OS"];

/**
 * Whether one of our units has gone to another call, with no status to end this one.
 * @param {Incident} incident
 * @param {Assignment} part
 */
export function hasLeft(incident, { agency, unit_id, status, times }) {
  if (!ours(agency) || !ON_ITS_WAY.includes(status)) return false;
  const unit = ourUnit(state.units, unit_id);
  // The units may have been read before the incident.
  return Boolean(unit && unit.incident_id !== incident.id && unit.updated >= times[status]);
}

/**
 * A unit that was counted as sent has left, and no spare one has taken its place.
 * @param {Incident} incident
 */
function isDeserted(incident) {
  const working = incident.units.filter(
    (unit) => ours(unit.agency) && !FINISHED.includes(unit.status),
  );
  const left = working.filter((unit) => hasLeft(incident, unit));
  const counted = working.filter((unit) => unit.fills !== undefined);
  return left.length > 0 && working.length - left.length < Math.max(counted.length, 1);
}

/**
 * A unit is owed or has left, or a hand-off has had none that reached it.
 * @param {Incident} incident
 */
export function needsUnit(incident) {
  const { owed, request, provider, units } = incident;
  const served = ({ agency, status, times }) =>
    agency === provider && (!FINISHED.includes(status) || times.OS || times.TR);
  const unserved = request.type === "06" && !units.some(served);
  return incident.state !== "closed" && (owed > 0 || unserved || isDeserted(incident));
}

export function sentence(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
