// Looking back: the search for incidents, and the shift log.

import { get } from "./api.js";
import { button, el, joined, show, table } from "./dom.js";
import { input, select, valuesOf } from "./forms.js";
import { fragment, goTo, incidentLink, state } from "./state.js";
import { dateAndTime, timeOfDay } from "./times.js";
import * as words from "./words.js";

const STATES = [
  ["all", "Open or closed"],
  ["open", "Open"],
  ["closed", "Closed"],
];
const SEARCH_PAGE = 50;

/** What was asked is kept in the address, so that Back returns to it. */
function queryForm(view, verb, fields, ...more) {
  function onsubmit(event) {
    event.preventDefault();
    const hash = joined([`#${view}`, String(new URLSearchParams(valuesOf(event.target)))], "&");
    goTo(hash);
  }
  return el("form.query.unprinted", { onsubmit }, fields, el("button.primary", verb), more);
}

const asked = (label, name, more = {}) => input(label, name, 3, { value: fragment(name), ...more });

/** Shows a route's items a page at a time, for as long as its answer has a `next`. */
function paged(route, query, member, draw) {
  const results = el("div.stack", { id: "results" }, el("p.quiet", "Looking…"));
  const items = [];
  let busy = false;

  async function read(after) {
    if (busy) return;
    busy = true;
    const given = Object.entries({ ...query, after }).filter(([, value]) => value);
    try {
      const answer = await get(`${route}?${new URLSearchParams(given)}`);
      items.push(...answer[member]);
      const more = answer.next !== undefined;
      show(
        results,
        el(
          "p.quiet",
          { role: "status" },
          `${items.length} found${more ? ", and more follow" : ""}.`,
        ),
        answer.incomplete &&
          el("p.caution", "▲ The index is still being built, so some may be missing."),
        items.length > 0 && el("div.box", draw(items)),
        more &&
          el(
            "div.buttons.unprinted",
            button("Show more", () => read(answer.next)),
          ),
      );
    } catch (problem) {
      show(results, el("p.fault", { role: "alert" }, `▲ ${words.sentence(problem.message)}`));
    }
    busy = false;
  }

  read();
  return results;
}

export function searchPage() {
  const [q, unit, since, until] = ["q", "unit", "since", "until"].map(fragment);
  const within = fragment("state") ?? "all";
  const query = { q, unit, since, until, state: within, order: "newest", limit: SEARCH_PAGE };
  return el(
    "div.stack",
    el("h2", "Search"),
    queryForm("search", "Search", [
      asked("Words", "q", { type: "search", "data-first": true }),
      asked("Unit", "unit", { size: 6 }),
      asked("From", "since", { type: "date" }),
      asked("To", "until", { type: "date" }),
      select("State", "state", 3, STATES, { value: within }),
    ]),
    paged("incidents", query, "incidents", (incidents) =>
      table(["Opened", "Incident", "Units", "State"], incidents.map(foundRow)),
    ),
  );
}

/** @param {Incident} incident */
function foundRow(incident) {
  return [
    [dateAndTime(incident.opened), el("p.id", incident.id)],
    [
      incident.test && el("b", "TEST "),
      el("a.link", { href: incidentLink(incident.id) }, words.place(incident)),
      el("p", words.complaint(incident)),
      el("p.quiet", incident.request.text),
    ],
    incident.units.map((unit) => el("p.whole", words.unitName(unit))),
    words.stateWords(incident),
  ];
}

export function shiftLogPage() {
  const [since, until] = ["since", "until"].map((name) => {
    const time = new Date(fragment(name) ?? Number.NaN);
    return Number.isNaN(time.getTime()) ? undefined : time.toISOString();
  });
  const span = joined([
    since ? `From ${dateAndTime(since)}` : "The last shift",
    until && `to ${dateAndTime(until)}`,
  ]);
  const moment = { type: "datetime-local" };
  return el(
    "div.stack",
    el("h2", `Shift log of ${words.agencyName(state.status.agency)}`),
    queryForm(
      "log",
      "Show",
      [asked("From", "since", moment), asked("To", "until", moment)],
      button("Print", () => print()),
    ),
    el("p", `${span}. Incidents open now: ${state.open.size}. Alerts: ${state.alerts.length}.`),
    paged("shift-log", { since, until }, "entries", (entries) =>
      table(
        ["Time", "What happened", "Incident", "By"],
        entries.map(({ time, kind, text, incident_id: id, by }) => [
          timeOfDay(time),
          el(kind === "alert" ? "span.prose.caution" : "span.prose", text),
          id && el("a.link.whole", { href: incidentLink(id) }, id),
          el("span.whole", by),
        ]),
      ),
    ),
  );
}
