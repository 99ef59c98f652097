// Units, circuits and notices.

import { byId, el, joined, show } from "./dom.js";
import { incidentLink, knownIncident, ours, state } from "./state.js";
import { runningClock, timeOfDay } from "./times.js";
import { byUnitId, isFree, standing } from "./units.js";
import { agencyName, place, sentence, shortEquipment } from "./words.js";

const ROLES = {
  client: "MTN to",
  server: "MTN from",
  eavesdrop: "Eavesdropper",
  monitor: "Monitoring",
};

const MOST_IN_FULL = 16;

export function drawSide() {
  drawUnits();
  drawLinks();
  show(
    byId("notices"),
    state.notices.map(noticeRow),
    state.notices.length === 0 && el("li.empty", "None lately."),
  );
}

/** In the order of their names, so that a unit is always in the same place. */
function drawUnits() {
  const agencies = [...new Set(state.units.map((unit) => unit.agency))];
  agencies.sort((a, b) => Number(ours(b)) - Number(ours(a)));
  show(
    byId("units"),
    agencies.map((agency) => {
      const units = state.units.filter((unit) => unit.agency === agency).sort(byUnitId);
      const free = `${units.filter(isFree).length} of ${units.length} free`;
      return el(
        units.length > MOST_IN_FULL ? "div.box.many" : "div.box",
        el("div.row", el("h3.grow.line", agencyName(agency)), el("small.quiet.whole", free)),
        units.map(unitRow),
      );
    }),
    agencies.length === 0 && el("p.box.empty", "No unit has reported yet."),
  );
}

/** @param {Unit} unit */
function unitRow(unit) {
  const id = unit.incident_id;
  const incident = id && knownIncident(id);
  const [kind, sign] = id ? ["busy", "►"] : isFree(unit) ? ["free", "✓"] : ["off", "✕"];
  const where = incident ? joined([incident.closed && "▲ Closed:", place(incident)]) : id;
  return el(
    `${id ? "a" : "div"}.roster.${kind}`,
    { href: id && incidentLink(id), title: where, "data-key": unit.unit_id },
    el("b.line", unit.unit_id),
    el("span.line.standing", `${sign} ${standing(unit)}`),
    el("small.line.quiet", where ?? shortEquipment(unit.equipment)),
    el("small.quiet", id && runningClock(unit.updated)),
  );
}

function drawLinks() {
  const { cad, cad_mode, circuits, eisec, cluster } = state.status;
  show(
    byId("links"),
    linkRow(`${sentence(cad_mode)} CAD`, cad === "up"),
    circuits.map(({ role, peer, up, since, via = "mtn" }) =>
      linkRow(
        `${(ROLES[role] ?? role).replace("MTN", via.toUpperCase())} ${agencyName(peer)}`,
        up,
        `since ${timeOfDay(since)}`,
        role === "eavesdrop",
      ),
    ),
    cluster?.nodes.map(({ name, up, problem }) => linkRow(`Node ${name}`, up && !problem, problem)),
    eisec.map((link) => linkRow(`EISEC ${link.server}`, link.state === "logged-on", link.state)),
  );
}

/** A listener may come and go as it likes, so its absence is `harmless`. */
function linkRow(name, up, detail, harmless = false) {
  const mark = up ? el("b.up", "✓ Up") : el(harmless ? "b.quiet" : "b.down", "✕ Down");
  return el("li.row", el("span.grow", name, !up && el("small.quiet", detail)), mark);
}

/** @param {NodeEvent} event */
function noticeRow({ time, direction, peer, flag, message }) {
  const { sender, receiver, type, text } = /** @type {Message} */ (message);
  const heading = [
    timeOfDay(time),
    `${direction === "out" ? "to" : "from"} ${joined([peer, sender && `(${sender})`])}`,
    receiver && `for ${receiver}`,
    type === "10" && "operational",
    flag === "U" && direction === "out" && "▲ not delivered",
  ];
  return el(
    "li.row",
    el("span.grow", el("small.quiet", joined(heading, " · ")), el("span.prose", text)),
  );
}
