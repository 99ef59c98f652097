// What the board knows. `sync.js` fills it, and views read it.

export const state = {
  session: null,
  status: null,
  codes: {},
  alerts: [],
  units: [],
  open: new Map(),
  closed: new Map(),
  notices: [],
  // The latest update event of each incident of ours that nobody at this screen has opened since.
  unread: new Map(),
  // The incident page's {id, incident, events}. `incident` is null for an unknown id.
  page: null,
  // When the board stopped being live, or null while it is.
  lostSince: null,
  live: false,
  // The node's clock less this screen's.
  clockOffset: 0,
};

export const now = () => Date.now() + state.clockOffset;
export const mayAct = () => state.session?.read_only === false;
export const ours = (agency) => agency === state.status.agency;

/** The agencies that we have a circuit with, in any of these roles of ours. */
export function peers(...roles) {
  const circuits = state.status.circuits.filter((circuit) => roles.includes(circuit.role));
  return [...new Set(circuits.map((circuit) => circuit.peer))];
}

/** The other agency in an incident, or undefined if we only overhear it. */
export function counterpart(incident) {
  if (ours(incident.requestor)) return incident.provider;
  return ours(incident.provider) ? incident.requestor : undefined;
}
