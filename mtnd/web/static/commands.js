// The keyboard: single keys, the command line, and their help sheet.
// No single key sends anything, so typing into the wrong place does no harm.

import { once, showDialog } from "./acting.js";
import { unseenUpdates, waitingForUs } from "./alerts.js";
import { openCaller } from "./caller.js";
import { button, byId, el, facts, show } from "./dom.js";
import { focusPage } from "./forms.js";
import { addNote, markSeen, mayUpdate, openNote } from "./incident_actions.js";
import { openCall, openRequest, openUpdate } from "./request_forms.js";
import {
  goTo,
  incidentLink,
  involved,
  knownIncident,
  mayAct,
  ourUnit,
  peers,
  state,
} from "./state.js";
import { candidates, isFree, STATUSES, setService, setStatus, undoStatus } from "./units.js";
import { place, spelled, statusName } from "./words.js";

const SETTING = "mtnd-keys";
// Not MTN's letters, since `M1 O` is only a slip away from `M1 OS`.
const SERVICE = { IN: "I", UNAV: "U", OUT: "O" };
const SHORTEST_ENDING = 3;
const COMMANDS = [
  ["M1 DI", "Assign M1 to the incident on show"],
  ["M1 DI 8301", "Assign it by the end of a call's id"],
  ["M1 OS", "A status on its own call: RG, OS, TR, AD, A1, AA or CO"],
  ["M1 UNDO", "Take back its last status"],
  ["M1 OUT", "Out of service; also IN, and UNAV for unavailable"],
  ["M1", "Go to its call"],
  ["OPEN 8301", "Go to an open incident"],
  ["NOTE text", "Add a note to the incident on show"],
  ["SEEN", "Mark its updates as seen"],
  ["FIND words", "Search"],
];

const line = /** @type {HTMLInputElement} */ (byId("command"));
const onShow = () => (state.view === "incident" && state.page?.incident) || undefined;
const go = (hash) => () => goTo(hash);
const acting = (action) => () => mayAct() && action();
/** @param {(incident: Incident) => any} action */
const onIncident = (action) =>
  acting(() => {
    const incident = onShow();
    if (incident) action(incident);
  });

const KEYS = {
  "/": ["The command line", acting(() => line.focus())],
  n: ["New call, our own or telephoned", acting(openCall)],
  r: ["New request to another agency", acting(() => peers("client").length && openRequest())],
  f: ["Find a caller", acting(() => state.status.eisec.length && openCaller())],
  w: ["The next call that waits or is updated", nextWaiting],
  j: ["Down the list; Enter opens", () => step(1)],
  k: ["Up the list", () => step(-1)],
  a: ["Offer the best unit; Enter assigns it", onIncident(offerBest)],
  t: ["Type a note", onIncident(openNote)],
  u: ["Update", onIncident((incident) => mayUpdate(incident) && openUpdate(incident))],
  p: ["The page to print", () => state.page && goTo(incidentLink(state.page.id, "print"))],
  b: ["Board", go("#")],
  m: ["Map", go("#map")],
  s: ["Search", go("#search")],
  l: ["Shift log", go("#log")],
  x: ["Alerts", go("#alerts")],
  "?": ["This sheet", openHelp],
};

const keysAreOn = () => localStorage.getItem(SETTING) !== "off";

export function setUpKeyboard() {
  byId("keys").onclick = openHelp;
  line.oninput = line.onfocus = line.onblur = drawMeaning;
  line.onkeydown = onLineKey;
  addEventListener("keydown", (event) => {
    const target = /** @type {HTMLElement} */ (event.target);
    if (event.defaultPrevented || target.closest("dialog") || byId("board").hidden) return;
    if (event.key === "Escape") return focusPage();
    const typing = target.matches("input:not([type=checkbox]), select, textarea, .panel *");
    const modified = event.ctrlKey || event.metaKey || event.altKey;
    const key = KEYS[event.key.toLowerCase()];
    if (!key || typing || modified || !keysAreOn()) return;
    event.preventDefault();
    key[1]();
  });
}

function nextWaiting() {
  const ids = [...new Set([...waitingForUs(), ...unseenUpdates()].map(({ id }) => id))];
  if (ids.length) goTo(incidentLink(ids[(ids.indexOf(state.page?.id ?? "") + 1) % ids.length]));
}

function step(by) {
  const cards = [...byId("incidents").querySelectorAll("a")];
  const focused = cards.findIndex((card) => card.matches(":focus"));
  const from = focused < 0 ? cards.findIndex((card) => card.ariaCurrent) : focused;
  cards[Math.max(from + by, 0)]?.focus();
}

/** @param {Incident} incident */
function offerBest(incident) {
  const best = candidates(incident).find(isFree)?.unit_id ?? "";
  line.value = `${best} DI`;
  line.focus();
  line.setSelectionRange(0, best.length);
  drawMeaning();
}

function onLineKey(event) {
  if (event.key === "Escape") line.value = "";
  if (event.key !== "Enter" || !line.value.trim()) return;
  // Or this same press would go on to answer the question that the command asks.
  event.preventDefault();
  // What was read out is what is done, whatever has changed since.
  const { run } = understood;
  if (!run) return show(byId("meaning"), el("b.down", `▲ Nothing was done. ${understood.says}`));
  line.value = "";
  focusPage();
  run();
}

/** @type {{says: string, run?: () => any}} */
let understood = { says: "" };

export function drawMeaning() {
  understood = understand(line.value.trim());
  const { says, run } = understood;
  show(byId("meaning"), says !== "" && (run ? el("b", `↵ ${says}`) : el("span.quiet", says)));
}

/** What a line would do, in words, and if it is whole the function that does it. */
function understand(text) {
  if (!text) return { says: "" };
  const [word, second, ending, ...surplus] = text.toUpperCase().split(/\s+/);
  const rest = text.slice(word.length).trim();
  if (word === "FIND") {
    return { says: `Search for “${rest}”`, run: go(`#search&${new URLSearchParams({ q: rest })}`) };
  }
  if (word === "OPEN") return about(byEnding(second ?? ""), "Open", open);
  if (word === "NOTE") {
    if (!rest) return { says: "Type the note." };
    const note = (incident) =>
      once(text + incident.id, text, (key) => addNote(incident, rest, key));
    return about(onShow() ?? NONE_ON_SHOW, "Note", note);
  }
  if (word === "SEEN") {
    const incident = onShow();
    return about(incident?.unseen ? incident : "No unseen update is on show.", "Seen", markSeen);
  }
  if (surplus.length) return { says: "Too many words. The ? key lists the commands." };
  return aboutUnit(word, second, ending);
}

const NONE_ON_SHOW = "Open an incident first.";
const open = (incident) => goTo(incidentLink(incident.id));

/**
 * @param {Incident | string} incident or why there is none
 * @param {(incident: Incident) => any} action
 */
function about(incident, what, action) {
  if (typeof incident === "string") return { says: incident };
  return { says: `${what}: ${place(incident)}`, run: () => action(incident) };
}

function byEnding(ending) {
  if (ending.length < SHORTEST_ENDING) return `Give the id's last ${SHORTEST_ENDING} or more.`;
  const found = [...state.open.values()].filter(({ id }) => id.toUpperCase().endsWith(ending));
  if (found.length === 1) return found[0];
  return `${found.length || "No"} open incidents have an id that ends in ${ending}.`;
}

function aboutUnit(name, verb, ending) {
  const unit = ourUnit(state.units, name);
  const id = unit?.unit_id ?? name;
  const own =
    unit?.incident_id && (knownIncident(unit.incident_id) ?? "Its call is still loading.");
  if (!verb) {
    return about(own || (unit ? `${id} is on no call.` : `No unit is named ${id}.`), "Open", open);
  }
  if (Object.hasOwn(SERVICE, verb) && !ending) {
    const says = `${id} ${spelled("service_statuses", SERVICE[verb])}`;
    return { says, run: () => setService(id, SERVICE[verb]) };
  }
  if (verb !== "UNDO" && !STATUSES.includes(verb)) {
    return { says: `After the unit: ${[...STATUSES, "UNDO", ...Object.keys(SERVICE)].join(" ")}` };
  }
  const shown = onShow();
  const wasOnIt = shown && ourUnit(shown.units, id) && shown;
  const usual = verb === "DI" ? (shown ?? NONE_ON_SHOW) : own || wasOnIt || `${id} is on no call.`;
  const incident = ending ? byEnding(ending) : usual;
  if (typeof incident === "string") return { says: incident };
  if (!involved(incident)) return { says: "That incident is only overheard." };
  if (verb !== "UNDO") {
    return about(incident, `${id} ${statusName(verb)}`, () => setStatus(incident, id, verb));
  }
  const part = ourUnit(incident.units, id);
  if (!part) return { says: `${id} is not on that call.` };
  const what = `Take back ${id} ${statusName(part.status)}`;
  return about(incident, what, () => undoStatus(incident, part));
}

function openHelp() {
  const list = (pairs) => facts(pairs.map(([keys, words]) => [el("kbd", keys), words]));
  const keys = [
    ...Object.entries(KEYS).map(([key, [words]]) => [key, words]),
    ["Ctrl+Enter", "Send a form"],
    ["Esc", "Close a form, or leave a field"],
  ];
  const onchange = ({ target }) => localStorage.setItem(SETTING, target.checked ? "on" : "off");
  const dialog = showDialog(
    "Keys and commands",
    el("div.columns.help", { tabindex: 0 }, list(keys), list(COMMANDS)),
    el(
      "div.buttons",
      button("Close", () => dialog.close(), { autofocus: true }),
      el(
        "label.tick",
        el("input", { type: "checkbox", checked: keysAreOn(), onchange }),
        "Use single keys",
      ),
    ),
  );
}
