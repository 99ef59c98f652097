// A requestor's forms: a request, an update, and a request for more.

import { get } from "./api.js";
import { el, show } from "./dom.js";
import { codeSelect, group, input, messageForm, peerSelect, select, textArea } from "./forms.js";
import { incidentLink } from "./incidents.js";
import { panel } from "./panels.js";
import { planView } from "./plan.js";
import { peers } from "./state.js";
import { described } from "./words.js";

const KINDS = [
  ["01", "Request"],
  ["06", "Hand-off"],
  ["test", "Test only"],
];

const count = (width, min = 1) =>
  input("Units", "equipment_count", width, { type: "number", min, max: 99, value: 1 });

function locationFields() {
  return [
    input("Number", "address.number", 3),
    codeSelect("Direction", "address.pre_direction", 3, "directions", ""),
    input("Street", "address.name", 6),
    codeSelect("Street type", "address.type", 4, "street_types", ""),
    codeSelect("Community", "address.community", 5, "communities", ""),
    input("Apartment", "apartment", 3),
    input("Cross street", "cross_streets.0.name", 6),
    input("Second cross street", "cross_streets.1.name", 6),
    input("Place name", "place_name", 6),
    input("Latitude,longitude", "position", 6),
  ];
}

/** The determinant's field, and what the plan says of it as it is typed. */
function determinantFields(more) {
  const preview = el("div.w12.preview", { "aria-live": "polite" });
  async function oninput({ target }) {
    const code = target.value.trim();
    const answer = code && (await get(`plan/${encodeURIComponent(code)}`).catch(() => null));
    if (target.value.trim() !== code) return;
    if (!answer) show(preview, code !== "" && el("p.quiet", "The plan could not be read."));
    else show(preview, described(answer.descriptions), planView(answer));
  }
  return [
    input("Determinant", "determinant", 4, { oninput, placeholder: "as in 10D01", ...more }),
    preview,
  ];
}

export function openRequest() {
  return panel("request", "New request", (close) => {
    const [determinant, preview] = determinantFields({ "data-first": true });
    return messageForm({
      verb: "Send request",
      fields: [
        el("div.grid", peerSelect(8, peers("client")), select("Kind", "type", 4, KINDS)),
        group(
          "What",
          determinant,
          codeSelect("Response", "response_code", 8, "response_codes", "From the determinant"),
          preview,
          codeSelect("Equipment", "equipment", 9, "requested_equipment", "From the plan"),
          count(3),
          textArea("Details", "text"),
        ),
        group("Where", el("div.w12.located"), locationFields()),
        group(
          "Caller",
          input("Name", "reporting_party.name", 6),
          input("Telephone", "reporting_party.phone", 6),
        ),
      ],
      shape: (values) =>
        values.type === "test" ? { ...values, type: "01", incident_code: "TST" } : values,
      onSent(event) {
        close();
        location.hash = incidentLink(event.message.incident_id);
      },
    });
  });
}

/** The node takes the blank position and caller's number from its best answer as it sends. */
export function openRequestFrom(answer) {
  const holder = openRequest().querySelector(".located");
  holder.replaceChildren(
    el(
      "label.tick",
      el("input", { type: "checkbox", name: "location_id", value: answer.id, checked: true }),
      `Fill blanks from the location of ${answer.number}`,
    ),
  );
}

export function openUpdate(incident) {
  panel(`update ${incident.id}`, `Update ${incident.id}`, (close) =>
    messageForm({
      verb: "Send update",
      fixed: { to: incident.provider, type: "03", incident_id: incident.id },
      fields: [
        el("div.grid", textArea("Remark", "text")),
        group("Corrections (a blank changes nothing)", locationFields(), determinantFields()),
      ],
      onSent: close,
    }),
  );
}

export function openMore({ id, provider, request }) {
  panel(`more ${id}`, `More for ${id}`, (close) =>
    messageForm({
      verb: "Send request for more",
      fixed: { to: provider, type: "05", incident_id: id, incident_code: request.incident_code },
      fields: el(
        "div.grid",
        codeSelect("Equipment", "equipment", 9, "requested_equipment", "Choose…", {
          value: request.equipment,
          required: true,
        }),
        count(3, 0),
        codeSelect("Response", "response_code", 12, "response_codes", "Choose…", {
          value: request.response_code,
          required: true,
        }),
        textArea("Details", "text"),
      ),
      onSent: close,
    }),
  );
}
