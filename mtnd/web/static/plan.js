// Plan answers, as the agency's own table has them, and finding one by its words.

import { get } from "./api.js";
import { button, el, facts, joined, show, table } from "./dom.js";
import { fieldOf, input } from "./forms.js";
import { described, planWords, withCode } from "./words.js";

const MOST_FOUND = 8;

const cells = (row = {}) => Object.entries(row).filter(([, cell]) => cell);
const inLine = (pairs) => pairs.map(([heading, cell]) => `${heading}: ${cell}`).join(" · ");

/**
 * With `choose`, each row of a split code that names its equipment can be picked.
 * @param {PlanAnswer} answer
 * @param {(equipment: string) => void} [choose]
 */
export function planView(answer, choose) {
  const { code, choices, depends_on = [] } = answer;
  if (answer.match === "none") return el("p.quiet", `The plan has no row for ${code}.`);
  const equipment = ["Equipment", withCode("requested_equipment", answer.equipment)];
  if (choices) {
    const pick = ({ equipment = "" }) => {
      const name = withCode("requested_equipment", equipment);
      return equipment && choose ? button(name, () => choose(equipment), { kind: "small" }) : name;
    };
    const picks = choices.some((choice) => choice.equipment);
    return el(
      "div.plan",
      el("p.caution", `▲ The plan splits ${code}. The choice depends on ${depends_on.join(", ")}.`),
      el(
        "div.wide",
        { tabindex: 0 },
        table(
          picks ? [...depends_on, "Equipment"] : depends_on,
          choices.map((c) => [...depends_on.map((h) => c.values[h]), ...(picks ? [pick(c)] : [])]),
        ),
      ),
      facts([...cells(answer.common), equipment]),
    );
  }
  if (answer.match === "ambiguous") {
    return el(
      "div.plan",
      el("p.caution", `▲ No single row of the plan covers ${code}. The nearest are:`),
      answer.candidates?.map((row) => facts(cells(row))),
    );
  }
  return el(
    "div.plan",
    answer.match === "base" &&
      el("p.caution", "▲ No row names this suffix, so this is the row for the bare code."),
    facts([...cells(answer.row), equipment]),
  );
}

/**
 * One line for a list, without what the headline has. A first cell with a digit is the code.
 * @param {PlanAnswer} [answer]
 */
export function planLine(answer) {
  if (!answer || answer.match === "none") return "";
  const headline = planWords(answer);
  const rest = cells(answer.row ?? answer.common).filter(
    ([, cell], place) => cell !== headline && (place > 0 || !/^\d/.test(cell)),
  );
  const split = answer.depends_on ? `depends on ${answer.depends_on.join(", ")}` : "ambiguous";
  return joined([answer.match === "ambiguous" && `▲ Plan ${split}`, inLine(rest)], " · ");
}

/** The determinant's field, which also takes words, and what the plan says as it is typed. */
export function determinantFields(width) {
  const preview = el("div.w12.preview", { "aria-live": "polite", onkeydown });
  const label = input("Determinant, or words to find one", "determinant", width, {
    oninput: lookUp,
    onkeydown,
    placeholder: "10D01, or chest pain",
  });
  const field = /** @type {HTMLInputElement} */ (label.lastChild);
  let chosen;

  async function lookUp() {
    const text = field.value.trim();
    const equipment = fieldOf(field.form, "equipment");
    // What was chosen for one code must not stay for another.
    if (chosen && equipment.value === chosen) equipment.value = "";
    const isCode = text === "" || /^\d/.test(text);
    field.setCustomValidity(isCode ? "" : "Choose a determinant from the list, or clear this.");
    const asked = encodeURIComponent(text);
    const path = isCode ? `plan/${asked}` : `plan?q=${asked}&limit=${MOST_FOUND}`;
    const answer = text && (await get(path).catch(() => null));
    if (field.value.trim() !== text) return;
    const choose = equipment && ((code) => (equipment.value = chosen = code));
    if (!answer) show(preview, text !== "" && el("p.quiet", "The plan could not be read."));
    else if (isCode) {
      const meanings = !planWords(answer) && described(answer.descriptions);
      show(preview, meanings, planView(answer, choose));
    } else {
      // A site's own code need not start with a digit.
      if (answer.answers.some(({ code }) => code === text.toUpperCase()))
        field.setCustomValidity("");
      const none = answer.answers.length === 0 && el("p.quiet", "The plan has no such words.");
      show(preview, answer.answers.map(found), none);
    }
  }

  /** @param {PlanAnswer} answer */
  function found(answer) {
    const words = planWords(answer) ?? answer.descriptions?.[0]?.text ?? planLine(answer);
    function take() {
      field.value = answer.code;
      field.focus();
      lookUp();
    }
    return button([el("b", answer.code), " ", words], take, { kind: "found" });
  }

  function onkeydown(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    const stops = [field, ...preview.querySelectorAll("button")];
    stops[stops.indexOf(event.target) + step]?.focus();
  }

  return [label, preview];
}
