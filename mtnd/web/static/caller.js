// Looking up a 999 caller.

import { get, post } from "./api.js";
import { button, el, facts, joined, show } from "./dom.js";
import { input, panel, valuesOf } from "./forms.js";
import { callerMap } from "./map.js";
import { openCall, openRequest } from "./request_forms.js";
import { peers } from "./state.js";
import { changes } from "./sync.js";
import { timeOfDay } from "./times.js";
import { callerCautions, degrees, extent, sentence } from "./words.js";

const STATUSES = {
  available: "Located",
  searching: "Searching",
  unsupported: "▲ This network gives no location",
  "no-match": "▲ BT has no record of this number",
};
// Events bring each better fix at once; this covers one that was missed.
const POLL_MS = 3000;

export function openCaller() {
  panel("caller", "Find a caller", () => {
    const result = el("div");
    function onsubmit(event) {
      event.preventDefault();
      // A new element, so that nothing of the last caller's can stay or come late.
      const view = el("div.result");
      result.replaceChildren(view);
      locate(valuesOf(event.target).number, view);
    }
    // A number that has been looked up is no draft to be kept.
    const oninput = (event) => event.stopPropagation();
    const number = input("Caller's number", "number", 8, { type: "tel", required: true, oninput });
    return [el("form.grid", { onsubmit }, number, el("button.primary.w4", "Locate")), result];
  });
}

async function locate(number, view) {
  const text = el("div.stack", { "aria-live": "polite" }, el("p.quiet", "Asking BT…"));
  const uses = el("div.buttons");
  view.append(uses, text);
  const fixes = [];
  let map;

  /** @param {CallerLocation} answer */
  function draw(answer) {
    const fix = answer.point && { ...answer.point, ...answer.ellipse };
    if (fix && JSON.stringify(fix) !== JSON.stringify(fixes.at(-1))) {
      fixes.push(fix);
      if (!map) view.append((map = callerMap()).element);
      map.showFixes(fixes);
    }
    show(
      uses,
      button("Use in a call", () => openCall(answer)),
      peers("client").length > 0 && button("Use in a request", () => openRequest(answer)),
    );
    const more = answer.final ? "" : ", and asking again for a better fix";
    show(
      text,
      el("p", el("b", STATUSES[answer.status]), more),
      callerCautions(answer),
      details(answer),
    );
  }

  try {
    let answer = await post("locations", { number });
    while (view.isConnected) {
      draw(answer);
      if (answer.final) return;
      await nextHint();
      // The last answer stays on show, but once it has expired nothing better will come.
      answer = await get(`locations/${encodeURIComponent(answer.id)}`).catch((problem) => ({
        ...answer,
        final: problem.status === 404,
      }));
    }
  } catch (problem) {
    show(text, el("p.fault", `▲ No location: ${problem.message}`));
  }
}

function nextHint() {
  return new Promise((resolve) => {
    const signal = AbortSignal.timeout(POLL_MS);
    signal.addEventListener("abort", resolve);
    changes.addEventListener("location", resolve, { signal });
  });
}

/** @param {CallerLocation} answer */
function details(answer) {
  const { point, grid, vehicle = {} } = answer;
  const address = joined([...(answer.address ?? []), answer.postcode], "\n");
  return facts([
    ["Number", joined([answer.phone ?? answer.number, answer.kind && `(${answer.kind})`])],
    ["Name", answer.name],
    [answer.kind === "mobile" ? "Antenna" : "Address", address],
    ["Position", point ? degrees(point) : grid && "▲ This grid cannot be converted"],
    ["Grid", grid && `${grid.system} ${grid.x} ${grid.y}`],
    ["Accuracy", point && (extent(answer.ellipse) ?? "▲ Not given")],
    ["Fix taken", answer.time && timeOfDay(answer.time)],
    ["Network", answer.operator],
    ["Altitude", answer.altitude],
    ["Heading", answer.direction],
    ["Speed", answer.speed],
    ...Object.entries(vehicle).map(([name, value]) => [
      sentence(name.replace("_", " ")),
      [value].flat().join(", "),
    ]),
  ]);
}
