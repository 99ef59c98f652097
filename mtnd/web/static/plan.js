// A plan answer, as the agency's own table has it.

import { el, facts } from "./dom.js";
import { withCode } from "./words.js";

const cells = (row) => Object.entries(row).filter(([, cell]) => cell);

export function planView(answer) {
  if (answer.match === "none") return el("p.quiet", `The plan has no row for ${answer.code}.`);
  if (answer.match === "ambiguous") {
    return el(
      "div.plan",
      el("p.caution", `▲ No single row of the plan covers ${answer.code}. The nearest are:`),
      answer.candidates.map((row) => facts(cells(row))),
    );
  }
  return el(
    "div.plan",
    answer.match === "base" &&
      el("p.caution", "▲ No row names this suffix, so this is the row for the bare code."),
    facts([
      ...cells(answer.row),
      ["MTN equipment", answer.equipment && withCode("requested_equipment", answer.equipment)],
    ]),
  );
}

/** One line for a list. A cell that starts with a digit is taken for the code, and left out. */
export function planLine(answer) {
  if (answer?.match === "ambiguous") return "Plan: ambiguous";
  if (!answer?.row) return undefined;
  const words = cells(answer.row).filter(([, cell], place) => place > 0 || !/^\d/.test(cell));
  return `Plan · ${words.map(([heading, cell]) => `${heading}: ${cell}`).join(" · ")}`;
}
