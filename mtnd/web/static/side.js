// Units, circuits and notices.

import { byId, el, joined, show } from "./dom.js";
import { incidentLink } from "./incidents.js";
import { ours, state } from "./state.js";
import { timeOfDay } from "./times.js";
import { agencyName, sentence, spelled, unitEquipment } from "./words.js";

const ROLES = {
  client: "MTN to",
  server: "MTN from",
  eavesdrop: "Eavesdropper",
  monitor: "Monitoring",
};
const FREE = "Available";

export function drawSide() {
  drawUnits();
  drawLinks();
  show(
    byId("notices"),
    state.notices.map(noticeRow),
    state.notices.length === 0 && el("li.empty", "None lately."),
  );
}

function standing(unit) {
  if (unit.incident_id) return spelled("unit_statuses", unit.status);
  if (unit.service !== "I") return spelled("service_statuses", unit.service);
  return unit.status === "A1" ? spelled("unit_statuses", unit.status) : FREE;
}

function drawUnits() {
  const { unit_statuses, service_statuses } = state.codes;
  const order = [FREE, ...Object.values(unit_statuses), ...Object.values(service_statuses)];
  const agencies = [...new Set(state.units.map((unit) => unit.agency))];
  agencies.sort((a, b) => ours(b) - ours(a));
  show(
    byId("units"),
    agencies.map((agency) => {
      const units = state.units.filter((unit) => unit.agency === agency);
      units.sort((a, b) => a.unit_id.localeCompare(b.unit_id, "en", { numeric: true }));
      const groups = order.map((name) => [name, units.filter((unit) => standing(unit) === name)]);
      return el(
        "div.box.padded",
        el("h3", agencyName(agency)),
        el(
          "dl.facts",
          groups
            .filter(([, members]) => members.length)
            .map(([name, members]) => [el("dt", name), el("dd.chips", members.map(chip))]),
        ),
      );
    }),
    agencies.length === 0 && el("p.box.empty", "No unit has reported yet."),
  );
}

function chip(unit) {
  const title = unitEquipment(unit.equipment);
  if (!unit.incident_id) {
    return el(`span.chip.${unit.service === "I" ? "free" : "off"}`, { title }, unit.unit_id);
  }
  const key = `${unit.agency} ${unit.unit_id}`;
  return el(
    "a.chip",
    { title, href: incidentLink(unit.incident_id), "data-key": key },
    unit.unit_id,
  );
}

function drawLinks() {
  const { cad, cad_mode, circuits, eisec } = state.status;
  show(
    byId("links"),
    linkRow(`${sentence(cad_mode)} CAD`, cad === "up"),
    circuits.map(({ role, peer, up, since }) =>
      linkRow(
        `${ROLES[role]} ${agencyName(peer)}`,
        up,
        `since ${timeOfDay(since)}`,
        role === "eavesdrop",
      ),
    ),
    eisec.map((link) => linkRow(`EISEC ${link.server}`, link.state === "logged-on", link.state)),
  );
}

/** A listener may come and go as it likes, so its absence is `harmless`. */
function linkRow(name, up, detail, harmless = false) {
  const mark = up ? el("b.up", "✓ Up") : el(harmless ? "b.quiet" : "b.down", "✕ Down");
  return el("li.row", el("span.grow", name, !up && el("small.quiet", detail)), mark);
}

function noticeRow({ time, direction, peer, flag, message }) {
  const heading = [
    timeOfDay(time),
    `${direction === "out" ? "to" : "from"} ${joined([peer, message.sender && `(${message.sender})`])}`,
    message.receiver && `for ${message.receiver}`,
    message.type === "10" && "operational",
    flag === "U" && direction === "out" && "▲ not delivered",
  ];
  return el(
    "li.row",
    el("span.grow", el("small.quiet", joined(heading, " · ")), el("span.prose", message.text)),
  );
}
