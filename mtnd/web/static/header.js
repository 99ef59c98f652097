// The header, the page's title, and the banner that says when the board is not live.

import { receipt } from "./acting.js";
import { unseenUpdates, waitingForUs } from "./alerts.js";
import { ask } from "./api.js";
import { openCaller } from "./caller.js";
import { button, byId, el, joined, show } from "./dom.js";
import { openCall, openNotice, openRequest } from "./request_forms.js";
import { soundFor, soundState, toggleSound } from "./sound.js";
import { mayAct, noticePeers, now, peers, state } from "./state.js";
import { timeOfDay } from "./times.js";
import { openServiceStatus } from "./units.js";
import { meaning } from "./words.js";

const SOUNDS = { on: "Sound: on", off: "Sound: off", blocked: "▲ Allow sound" };
const PAGES = { board: "Board", map: "Map", search: "Search", log: "Shift log", alerts: "Alerts" };
const root = document.documentElement;

export function setUpHeader() {
  byId("sound").onclick = () => toggleSound().then(drawHeader);
  byId("theme").onclick = () => {
    root.dataset.theme = root.dataset.theme === "dark" ? "light" : "dark";
    localStorage.setItem("mtnd-theme", root.dataset.theme);
    drawHeader();
  };
  byId("logout").onclick = () =>
    ask("DELETE", "session").then(
      () => location.reload(),
      (problem) => receipt(`Not logged out: ${problem.message}`, [], "failed"),
    );
}

export function drawHeader() {
  const lost = state.lostSince !== null;
  drawLoss(lost);
  const causes = [
    ...[...state.alerts, ...waitingForUs()].map(({ id }) => id),
    ...unseenUpdates().map(({ id, unseen }) => `${id} ${unseen?.to}`),
  ];
  soundFor(lost ? [...causes, "lost"] : causes);
  const mark = lost ? "NOT LIVE" : causes.length > 0 && `▲ ${causes.length}`;
  const { agency } = state.status;
  document.title = joined([mark, agency, "mtnd"], " · ");
  if (!state.session) return;
  const words = {
    agency,
    "agency-name": meaning("agencies", agency),
    clock: timeOfDay(now()),
    live: state.live ? "● Live" : "✕ Not live",
    sound: SOUNDS[soundState()],
    theme: root.dataset.theme === "dark" ? "Light" : "Dark",
    logout: `Log out ${state.session.name}${mayAct() ? "" : " (read-only)"}`,
    pages: Object.entries(PAGES).map(([view, name]) => {
      const href = view === "board" ? "#" : `#${view}`;
      return el("a", { href, "aria-current": view === state.view && "page" }, name);
    }),
    actions: mayAct() && actions(),
  };
  for (const [id, content] of Object.entries(words)) show(byId(id), content);
  document.body.classList.toggle("read-only", !mayAct());
}

function drawLoss(lost) {
  document.body.classList.toggle("lost", lost);
  byId("lost").hidden = !lost;
  if (!lost) return;
  const remedy = state.standby
    ? "This node is the standby: use the active node's board."
    : state.session
      ? "Trying to reconnect."
      : "Log in again.";
  const since = timeOfDay(state.lostSince);
  show(byId("lost"), `▲ NOT LIVE since ${since}. New requests and alerts are not shown. ${remedy}`);
}

function actions() {
  return [
    button("New call", () => openCall(), { kind: "primary" }),
    peers("client").length > 0 && button("New request", () => openRequest(), { kind: "primary" }),
    state.status.eisec.length > 0 && button("Find a caller", openCaller),
    button("Unit status", openServiceStatus),
    noticePeers().length > 0 && button("Notice", openNotice),
  ];
}
