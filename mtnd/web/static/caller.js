// Looking up a 999 caller.

import { get, post } from "./api.js";
import { el, facts, joined, show } from "./dom.js";
import { ellipseView } from "./ellipse.js";
import { input } from "./forms.js";
import { panel } from "./panels.js";
import { openRequestFrom } from "./request_forms.js";
import { peers } from "./state.js";
import { changes } from "./sync.js";
import { timeOfDay } from "./times.js";
import { sentence } from "./words.js";

const STATUSES = {
  available: "Located",
  searching: "Searching",
  unsupported: "▲ This network gives no location",
  "no-match": "▲ BT has no record of this number",
};
const FLAGS = {
  extension: "An extension: the caller may be at another site",
  "pico-cell": "A pico cell",
  underground: "Underground",
  "call-operator": "Ask the BT operator",
};
// Events bring each better fix at once; this covers one that was missed.
const POLL_MS = 3000;

export function openCaller() {
  panel("caller", "Find a caller", () => {
    const result = el("div.result", { "aria-live": "polite" });
    let current = null;

    async function onsubmit(event) {
      event.preventDefault();
      const search = (current = new Search(result, () => current === search && form.isConnected));
      await search.start(form.elements.number.value);
    }

    const number = input("Caller's number", "number", 8, { type: "tel", required: true });
    const form = el("form.grid", { onsubmit }, number, el("button.primary.w4", "Locate"));
    return [form, result];
  });
}

class Search {
  fixes = [];

  constructor(view, wanted) {
    this.view = view;
    this.wanted = wanted;
  }

  async start(number) {
    show(this.view, el("p.quiet", "Asking BT…"));
    try {
      this.draw(await post("locations", { number }));
      while (this.wanted() && !this.answer.final) {
        await nextHint();
        await this.readAgain();
      }
    } catch (problem) {
      if (this.wanted()) show(this.view, el("p.fault", `▲ No location: ${problem.message}`));
    }
  }

  async readAgain() {
    try {
      this.draw(await get(`locations/${encodeURIComponent(this.answer.id)}`));
    } catch (problem) {
      // The last answer stays on show, but nothing better will come.
      if (problem.status === 404) this.draw({ ...this.answer, final: true });
    }
  }

  draw(answer) {
    this.answer = answer;
    if (!this.wanted()) return;
    const fix = answer.point && answer.ellipse && { ...answer.point, ...answer.ellipse };
    if (fix && JSON.stringify(fix) !== JSON.stringify(this.fixes.at(-1))) this.fixes.push(fix);
    const more = answer.final ? "" : ", and asking again for a better fix";
    show(
      this.view,
      el("p", el("b", STATUSES[answer.status]), more),
      answer.flags?.map((flag) => el("p.caution", `▲ ${FLAGS[flag] ?? flag}`)),
      fix && ellipseView(this.fixes),
      details(answer),
      peers("client").length > 0 &&
        el(
          "button",
          { onclick: () => openRequestFrom(answer), "data-key": answer.id },
          "Use in a request",
        ),
    );
  }
}

function nextHint() {
  return new Promise((resolve) => {
    const signal = AbortSignal.timeout(POLL_MS);
    signal.addEventListener("abort", resolve);
    changes.addEventListener("location", resolve, { signal });
  });
}

function details(answer) {
  const { point, grid, ellipse, vehicle = {} } = answer;
  const confidence = ellipse?.confidence && `${ellipse.confidence}% confidence`;
  return facts([
    ["Number", joined([answer.number, answer.kind && `(${answer.kind})`])],
    ["Name", answer.name],
    ["Address", joined([...(answer.address ?? []), answer.postcode], "\n")],
    ["Position", point && `${point.lat.toFixed(5)}, ${point.lon.toFixed(5)}`],
    ["Grid", grid && `${grid.system} ${grid.x} ${grid.y}`],
    ["Accuracy", ellipse && joined([`within ${ellipse.semi_major} m`, confidence], ", ")],
    ["Fix taken", answer.time && timeOfDay(answer.time)],
    ["Network", answer.operator],
    ["Altitude", answer.altitude],
    ["Heading", answer.direction],
    ["Speed", answer.speed],
    ...Object.entries(vehicle).map(([name, value]) => [sentence(name), [value].flat().join(", ")]),
  ]);
}
