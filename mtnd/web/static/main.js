// Logs in, turns the pages, and draws the board whenever its state changes.

import { alertsPage, drawAttention } from "./alerts.js";
import { get, post } from "./api.js";
import { drawMeaning, setUpKeyboard } from "./commands.js";
import { byId, show } from "./dom.js";
import { closeStrayPanels, drawPanels, focusPage } from "./forms.js";
import { drawHeader, setUpHeader } from "./header.js";
import { incidentPage, printPage } from "./incident_page.js";
import { drawIncidents } from "./incidents.js";
import { mapPage } from "./map.js";
import { guardPresses } from "./pointer.js";
import { searchPage, shiftLogPage } from "./records.js";
import { drawSide } from "./side.js";
import { fragment, state } from "./state.js";
import { changes, refresh, stayLive } from "./sync.js";
import { tickClocks } from "./times.js";
import { sentence } from "./words.js";

const page = byId("page");
const login = /** @type {HTMLFormElement} */ (byId("login"));

// Each makes its page, and gives what keeps that current.
const redrawn = (content) => () => () => show(page, content());
const drawnOnce = (content) => () => page.append(content());
const VIEWS = {
  incident: redrawn(incidentPage),
  print: redrawn(printPage),
  alerts: redrawn(alertsPage),
  search: drawnOnce(searchPage),
  log: drawnOnce(shiftLogPage),
  map() {
    const { element, update } = mapPage();
    page.append(element);
    return update;
  },
};
let turned = true;
let drawPage;

function draw() {
  drawHeader();
  if (state.live) byId("board").hidden = false;
  if (byId("board").hidden) return;
  drawAttention();
  drawIncidents();
  drawSide();
  drawPanels();
  drawMeaning();
  if (turned) makePage();
  drawPage?.();
}

function makePage() {
  turned = false;
  page.hidden = state.view === "board";
  page.replaceChildren();
  drawPage = VIEWS[state.view]?.();
  // A call can be opened while the next command is being typed.
  if (document.activeElement === byId("command")) return;
  focusPage();
  /** @type {HTMLElement | null} */ (page.querySelector("[data-first]"))?.focus();
}

function turnPage() {
  if (fragment("token")) return location.reload();
  state.view = Object.keys(VIEWS).find((view) => fragment(view) !== null) ?? "board";
  const id = fragment(state.view);
  state.page = id ? { id, incident: state.open.get(id), events: [] } : null;
  turned = true;
  closeStrayPanels();
  refresh("page");
  draw();
}

async function logIn(token) {
  try {
    await post("session", { token });
    return true;
  } catch (problem) {
    show(byId("login-fault"), `▲ ${sentence(problem.message)}.`);
    return false;
  }
}

async function askForToken() {
  byId("board").hidden = true;
  byId("entrance").hidden = false;
  login.token.focus();
  await new Promise((resolve) => {
    login.onsubmit = async (event) => {
      event.preventDefault();
      if (await logIn(login.token.value)) resolve(true);
    };
  });
  login.reset();
  show(byId("login-fault"));
  byId("entrance").hidden = true;
}

// A fragment reaches no server or log, and is taken out of the history at once.
const linked = fragment("token");
if (linked) {
  history.replaceState(null, "", location.pathname);
  await logIn(linked);
}
setUpHeader();
setUpKeyboard();
guardPresses();
changes.addEventListener("change", draw);
addEventListener("hashchange", turnPage);
setInterval(() => {
  tickClocks();
  drawHeader();
}, 500);
turnPage();
const refusal = await get("session").catch((problem) => problem);
if (refusal.status === 401) await askForToken();
for (;;) {
  await stayLive().catch(() => (state.session = null));
  await askForToken();
}
