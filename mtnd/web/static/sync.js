// Keeps the state current. An event only says what to read again: the node does all the folding.

import { follow, get, getIfThere, incidentPath } from "./api.js";
import { sortedBy } from "./dom.js";
import { now, state } from "./state.js";

// The node writes to a stream at least every five seconds.
const SILENCE_MS = 12_000;
const RETRY_MS = 1000;
// Neither a failing journal nor an EISEC link's state makes an event.
const POLL_MS = 3000;
const SETTLE_MS = 100;
const HISTORY = 1000;
const KEPT = 8;
const MOST_READ_SINGLY = 20;

export const changes = new EventTarget();
export const announce = (name = "change") => changes.dispatchEvent(new Event(name));

const stale = { parts: new Set(), incidents: new Set() };
/** @type {AbortController | null} */
let connection = null;
let reading = false;

const READERS = {
  async status() {
    state.status = await get("status");
    state.clockOffset = Date.parse(state.status.time) - Date.now();
  },
  async alerts() {
    state.alerts = (await get("alerts")).alerts;
  },
  async units() {
    const [{ units }, settings] = await Promise.all([get("units"), get("board")]);
    Object.assign(state, { units, settings });
  },
  async open() {
    const open = new Map();
    for (let after = 0; after !== undefined; ) {
      const page = await get(`incidents?after=${after}`);
      for (const incident of page.incidents) open.set(incident.id, incident);
      after = page.next;
    }
    state.open = open;
  },
  async page() {
    const page = state.page;
    if (!page) return;
    const id = encodeURIComponent(page.id);
    const [incident, history] = await Promise.all([
      getIfThere(incidentPath(page.id)),
      getIfThere(`events?incident=${id}`),
    ]);
    Object.assign(page, { incident, events: history?.events ?? [] });
  },
};

/** Stay live until the token is refused, which throws. */
export async function stayLive() {
  const poll = setInterval(() => refresh("status", "alerts"), POLL_MS);
  try {
    for (;;) {
      try {
        await connect();
      } catch (problem) {
        if (problem.status === 401) throw problem;
        state.standby = problem.status === 503 && /standby/.test(problem.message);
      } finally {
        connection = null;
        state.live = false;
        state.lostSince ??= now();
        announce();
      }
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  } finally {
    clearInterval(poll);
  }
}

export function refresh(...parts) {
  for (const part of parts) stale.parts.add(part);
  readStale();
}

async function connect() {
  state.session = await get("session");
  state.codes = (await get("codes")).tables;
  await READERS.status();
  const seq = state.status.seq;
  const history = await get(`events?after=${Math.max(seq - HISTORY, 0)}&limit=${HISTORY}`);
  state.notices = [];
  const recent = history.events.filter((event) => event.seq <= seq);
  recent.forEach(keepNotice);
  const abort = new AbortController();
  await follow(seq, abort, {
    silenceMs: SILENCE_MS,
    onOpen() {
      connection = abort;
      const ids = [...new Set(recent.reverse().map(incidentOf).filter(Boolean))];
      stale.incidents = new Set(ids.slice(0, MOST_READ_SINGLY));
      refresh(...Object.keys(READERS));
    },
    onEvents(events) {
      events.forEach(markStale);
      // A hidden tab's timers are slowed, so the node's heartbeat prompts the sign of life.
      if (events.length === 0) stale.parts.add("status");
      readStale();
    },
  });
}

const incidentOf = (event) => event.message?.incident_id ?? event.incident_id;

function markStale(event) {
  keepNotice(event);
  const id = incidentOf(event);
  if (id) stale.incidents.add(id);
  if (id && id === state.page?.id) stale.parts.add("page");
  if (event.kind === "incident" || event.message?.unit_id) stale.parts.add("units");
  if (event.kind === "alert") stale.parts.add("alerts");
  if (event.kind === "location") announce("location");
  else stale.parts.add("status");
}

function keepNotice(event) {
  if (["10", "80"].includes(event.message?.type)) {
    state.notices = [event, ...state.notices].slice(0, KEPT);
  }
}

async function readStale() {
  if (reading) return;
  reading = true;
  while (connection && (stale.parts.size || stale.incidents.size)) {
    const current = connection;
    try {
      await readOnce();
      if (connection === current && !stale.parts.has("open")) {
        Object.assign(state, { live: true, lostSince: null });
      }
      announce();
    } catch {
      // A stream that is open counts as watched, so it must not outlive a board that cannot read.
      current.abort();
    }
    await new Promise((resolve) => setTimeout(resolve, SETTLE_MS));
  }
  reading = false;
}

async function readOnce() {
  const { parts, incidents } = stale;
  Object.assign(stale, { parts: new Set(), incidents: new Set() });
  if (incidents.size > MOST_READ_SINGLY) parts.add("open");
  await Promise.all([...parts].map((part) => READERS[part]()));
  if (parts.has("open")) {
    // A unit stays on a call that was closed under it.
    for (const { incident_id: id } of state.units) if (id) incidents.add(id);
    for (const id of state.open.keys()) {
      incidents.delete(id);
      state.closed.delete(id);
    }
  }
  await Promise.all(
    [...incidents].slice(-MOST_READ_SINGLY).map((id) => readIncident(id, parts.has("open"))),
  );
}

async function readIncident(id, listed) {
  const incident = await getIfThere(incidentPath(id));
  // Not every id that a peer may choose can be put in an address, but the list has them all.
  if (!incident) return listed || stale.parts.add("open");
  state.open.delete(id);
  state.closed.delete(id);
  (incident.state === "closed" ? state.closed : state.open).set(id, incident);
  const latest = sortedBy([...state.closed], ([, { closed }]) => [-Date.parse(closed)]);
  const worked = new Set(state.units.map((unit) => unit.incident_id));
  state.closed = new Map(latest.filter(([id], place) => place < KEPT || worked.has(id)));
}
