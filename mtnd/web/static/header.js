// The header, the page's title, and the banner that says when the board is not live.

import { ask } from "./api.js";
import { unreadUpdates, waitingForUs } from "./alerts.js";
import { openCaller } from "./caller.js";
import { byId, el, joined, show } from "./dom.js";
import { openNotice } from "./notice_form.js";
import { failureReceipt } from "./receipts.js";
import { openRequest } from "./request_forms.js";
import { soundFor, soundState, toggleSound } from "./sound.js";
import { mayAct, now, peers, state } from "./state.js";
import { timeOfDay } from "./times.js";
import { openServiceStatus } from "./unit_forms.js";
import { meaning } from "./words.js";

const SOUNDS = { on: "Sound: on", off: "Sound: off", blocked: "▲ Sound: press to allow" };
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
      (problem) => failureReceipt(`Not logged out: ${problem.message}`),
    );
}

function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

export function drawHeader() {
  const lost = state.lostSince !== null;
  drawLoss(lost);
  const waiting = state.status ? waitingForUs() : [];
  const causes = [...state.alerts, ...waiting, ...unreadUpdates()].map(({ id, seq }) => id ?? seq);
  soundFor(lost ? [...causes, "lost"] : causes);
  const mark = lost ? "NOT LIVE" : causes.length > 0 && `▲ ${causes.length}`;
  document.title = joined([mark, state.status?.agency, "mtnd"], " · ");
  if (!state.status || !state.session) return;
  setText("agency", state.status.agency);
  setText("agency-name", meaning("agencies", state.status.agency) ?? "");
  setText("clock", timeOfDay(now()));
  setText("live", state.live ? "● Live" : "✕ Not live");
  setText("sound", SOUNDS[soundState()]);
  setText("theme", root.dataset.theme === "dark" ? "Light" : "Dark");
  setText("logout", `Log out ${state.session.name}`);
  show(byId("actions"), mayAct() ? actions() : el("span.quiet", "Read-only"));
}

function drawLoss(lost) {
  document.body.classList.toggle("lost", lost);
  byId("lost").hidden = !lost;
  if (!lost) return;
  const remedy = state.session ? "Trying to reconnect." : "Log in again.";
  const since = timeOfDay(state.lostSince);
  setText("lost", `▲ NOT LIVE since ${since}. New requests and alerts are not shown. ${remedy}`);
}

function actions() {
  return [
    peers("client").length > 0 && el("button.primary", { onclick: openRequest }, "New request"),
    state.status.eisec.length > 0 && el("button", { onclick: openCaller }, "Find a caller"),
    el("button", { onclick: openServiceStatus }, "Unit status"),
    peers("client", "server").length > 0 && el("button", { onclick: openNotice }, "Notice"),
  ];
}
