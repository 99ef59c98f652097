// What the board knows. `sync.js` fills it, and views read it.

export const state = {
  /** @type {{name: string, read_only: boolean} | null} */
  session: null,
  /** @type {Status} */
  status: { agency: "", time: "", seq: 0, cad: "", cad_mode: "", circuits: [], eisec: [] },
  /** @type {BoardSettings} */
  settings: { fitness: {} },
  /** @type {Record<string, Cells>} */
  codes: {},
  /** @type {Alert[]} */
  alerts: [],
  /** @type {Unit[]} */
  units: [],
  /** @type {Map<string, Incident>} */
  open: new Map(),
  /** @type {Map<string, Incident>} */
  closed: new Map(),
  /** @type {NodeEvent[]} */
  notices: [],
  // The name of the page on show.
  view: "board",
  /**
   * The incident on show. `incident` is null for an unknown id.
   * @type {{id: string, incident?: Incident | null, events: NodeEvent[]} | null}
   */
  page: null,
  /**
   * When the board stopped being live, or null while it is.
   * @type {number | null}
   */
  lostSince: null,
  live: false,
  standby: false,
  // The node's clock less this screen's.
  clockOffset: 0,
};

export const now = () => Date.now() + state.clockOffset;
export const mayAct = () => state.session?.read_only === false;
export const ours = (agency) => agency === state.status.agency;
export const ourUnits = () => state.units.filter((unit) => ours(unit.agency));

/** A value in the address, as in `#incident=ID`. */
export const fragment = (name) => new URLSearchParams(location.hash.slice(1)).get(name);
export const incidentLink = (id, view = "incident") => `#${view}=${encodeURIComponent(id)}`;

/** At once: a browser's own event can come after the next key, which would act on the last page. */
export function goTo(hash) {
  if (hash !== (location.hash || "#")) history.pushState(null, "", hash);
  dispatchEvent(new Event("hashchange"));
}

export function knownIncident(id) {
  const onShow = state.page?.id === id ? state.page?.incident : undefined;
  return onShow ?? state.open.get(id) ?? state.closed.get(id);
}

/** The agencies that we have a circuit with, in any of these roles of ours. */
export function peers(...roles) {
  const circuits = state.status.circuits.filter((circuit) => roles.includes(circuit.role));
  return [...new Set(circuits.map((circuit) => circuit.peer))];
}

/** EIDO has no notices. */
export const noticePeers = () =>
  peers("client", "server").filter((code) =>
    state.status.circuits.some(({ peer, via }) => peer === code && via !== "eido"),
  );

/** @param {Incident} incident */
export const takenAtDesk = ({ provider, via }) =>
  ours(provider) && (via === "own" || via === "telephone");

/**
 * Whether we take part in it, and do not only overhear it.
 * @param {Incident} incident
 */
export const involved = ({ requestor, provider }) => ours(requestor) || ours(provider);

/**
 * The `to` of a message about an incident. For a call taken at the desk the node decides.
 * @param {Incident} incident
 */
export function counterpart(incident) {
  if (takenAtDesk(incident)) return undefined;
  return ours(incident.requestor) ? incident.provider : incident.requestor;
}

/**
 * @template {Unit | Assignment} T
 * @param {T[]} units
 */
export const ourUnit = (units, id) =>
  units.find((unit) => ours(unit.agency) && unit.unit_id.toUpperCase() === id.toUpperCase());
