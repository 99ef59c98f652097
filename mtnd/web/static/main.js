// Logs in, then draws the board whenever its state changes.

import { drawAlerts } from "./alerts.js";
import { get, post } from "./api.js";
import { byId } from "./dom.js";
import { drawHeader, setUpHeader } from "./header.js";
import { drawIncidentPage } from "./incident_page.js";
import { drawIncidents } from "./incidents.js";
import { drawSide } from "./side.js";
import { state } from "./state.js";
import { changes, refresh, stayLive } from "./sync.js";
import { tickClocks } from "./times.js";
import { sentence } from "./words.js";

const fragment = (name) => new URLSearchParams(location.hash.slice(1)).get(name);
const login = byId("login");

function draw() {
  drawHeader();
  if (state.live) byId("board").hidden = false;
  if (byId("board").hidden) return;
  drawAlerts();
  drawIncidents();
  drawIncidentPage();
  drawSide();
}

function turnPage() {
  if (fragment("token")) return location.reload();
  const id = fragment("incident");
  // Leaving a page counts as having read it, too.
  state.unread.delete(state.page?.id);
  state.unread.delete(id);
  state.page = id ? { id } : null;
  refresh("page");
  draw();
  byId("centre").scrollTo(0, 0);
  if (id) byId("incident").focus();
}

async function logIn(token) {
  try {
    await post("session", { token });
    return true;
  } catch (problem) {
    login.querySelector(".fault").textContent = `▲ ${sentence(problem.message)}.`;
    return false;
  }
}

async function askForToken() {
  byId("board").hidden = true;
  login.hidden = false;
  login.elements.token.focus();
  await new Promise((resolve) => {
    login.onsubmit = async (event) => {
      event.preventDefault();
      if (await logIn(login.elements.token.value)) resolve();
    };
  });
  login.reset();
  login.querySelector(".fault").textContent = "";
  login.hidden = true;
}

// A fragment reaches no server or log, and is taken out of the history at once.
const linked = fragment("token");
if (linked) {
  history.replaceState(null, "", location.pathname);
  await logIn(linked);
}
setUpHeader();
changes.addEventListener("change", draw);
addEventListener("hashchange", turnPage);
// A link to the page that is already open changes no address.
byId("waiting").addEventListener("click", ({ target }) => {
  if (target.closest("a")?.hash === location.hash) turnPage();
});
setInterval(() => {
  tickClocks();
  drawHeader();
}, 500);
turnPage();
if (
  await get("session").then(
    () => false,
    (problem) => problem.status === 401,
  )
)
  await askForToken();
for (;;) {
  await stayLive().catch(() => (state.session = null));
  await askForToken();
}
