// The forms for a new call or request, an update, a request for more, and a notice.

import { receipt, send } from "./acting.js";
import { post } from "./api.js";
import { button, el, joined } from "./dom.js";
import { codeSelect, grid, group, input, openForm, peerSelect, select, textArea } from "./forms.js";
import { determinantFields } from "./plan.js";
import { counterpart, goTo, incidentLink, noticePeers, ours, peers, state } from "./state.js";
import { agencyName, callerCautions, place } from "./words.js";

const REQUEST_KINDS = [
  ["01", "Request"],
  ["06", "Hand-off"],
  ["test", "Test only"],
];
const NOTICE_KINDS = [
  ["80", "For information"],
  ["10", "Operational: alerts them"],
];

const count = (width, min = 1) =>
  input("Units", "equipment_count", width, { type: "number", min, max: 99, value: 1 });

function locationFields(first = false) {
  return [
    input("Number", "address.number", 3, { "data-first": first }),
    input("Street", "address.name", 5),
    codeSelect("Street type", "address.type", 4, "street_types", ""),
    codeSelect("Community", "address.community", 5, "communities", ""),
    codeSelect("Direction", "address.pre_direction", 4, "directions", ""),
    input("Apartment", "apartment", 3),
    input("Cross street", "cross_streets.0.name", 6),
    input("Second cross street", "cross_streets.1.name", 6),
    input("Place name", "place_name", 6),
    input("Latitude,longitude", "position", 6),
    input("How to find it", "additional_location", 12),
  ];
}

/**
 * In the order in which a call is taken: where, what, who.
 * @param {CallerLocation} [caller]
 */
function callFields(caller) {
  const [determinant, preview] = determinantFields(12);
  return [
    group("Where", caller && offer(caller), locationFields(true)),
    group(
      "What",
      determinant,
      preview,
      codeSelect("Response", "response_code", 5, "response_codes", "As determinant"),
      codeSelect("Equipment", "equipment", 5, "requested_equipment", "From the plan"),
      count(2),
      textArea("Details", "text", { rows: 2 }),
    ),
    group(
      "Caller",
      input("Name", "reporting_party.name", 6),
      input("Telephone", "reporting_party.phone", 6, { value: caller?.phone }),
    ),
  ];
}

/**
 * The node takes a blank position from its best answer as it sends. An address is only offered:
 * it is the line's, and the patient may be elsewhere. A mobile's would be its antenna's.
 * @param {CallerLocation} caller
 */
function offer(caller) {
  const lines = joined([...(caller.address ?? []), caller.postcode], ", ");
  function use({ target }) {
    const { elements } = target.form;
    elements["address.number"].value = caller.street?.number ?? "";
    elements["address.name"].value = caller.street?.name ?? "";
    elements.additional_location.value = lines;
    target.dispatchEvent(new Event("input", { bubbles: true }));
  }
  const tick = el("input", {
    type: "checkbox",
    name: "location_id",
    value: caller.id,
    checked: true,
  });
  return el(
    "div.w12.preview",
    callerCautions(caller),
    el("label.tick", tick, `Fill blanks from the location of ${caller.number}`),
    caller.kind === "fixed" &&
      lines !== "" && [
        el("p", "This line is at ", el("b", lines), ". Ask whether the patient is there."),
        button("Use this address", use, { "data-first": true }),
      ],
  );
}

/** Each caller gets a form of their own, so that two are never merged. */
const titled = (title, caller) => ({
  title: caller ? `${title} from ${caller.number}` : title,
  key: `${title} ${caller?.id}`,
});

/**
 * A call that came by no circuit: our own, or another agency's by telephone.
 * @param {CallerLocation} [caller]
 */
export function openCall(caller) {
  const agencies = new Set([...peers("server"), ...Object.keys(state.codes.agencies)]);
  const sources = [...agencies].filter((code) => !ours(code)).map((c) => [c, agencyName(c)]);
  const onchange = ({ target }) => (target.form.elements.incident_id.disabled = !target.value);
  openForm({
    ...titled("New call", caller),
    verb: "Open the call",
    fields: [
      grid(
        select("Telephoned by", "requestor", 7, [["", "No agency: our own call"], ...sources], {
          onchange,
        }),
        input("Their incident id", "incident_id", 5, { disabled: true }),
      ),
      callFields(caller),
    ],
    async submit({ requestor, incident_id, location_id, ...request }, key) {
      const body = { request, requestor, incident_id, location_id };
      const incident = await post("incidents", body, key);
      receipt(`Open: ${place(incident)}`, [incident.notice, ...(incident.warnings ?? [])]);
      goTo(incidentLink(incident.id));
    },
  });
}

/** @param {CallerLocation} [caller] */
export function openRequest(caller) {
  let undelivered;
  openForm({
    ...titled("New request", caller),
    verb: "Send request",
    fields: [
      grid(peerSelect(8, peers("client")), select("Kind", "type", 4, REQUEST_KINDS)),
      callFields(caller),
    ],
    async submit({ to, location_id, ...message }, key) {
      if (message.type === "test") Object.assign(message, { type: "01", incident_code: "TST" });
      // Trying again is the same incident, not a second one.
      if (undelivered && undelivered.to === to) message.incident_id = undelivered.id;
      try {
        const event = await send({ to, location_id, message }, key, "Request");
        goTo(incidentLink(event.message.incident_id));
      } catch (problem) {
        if (problem.document?.incident_id) undelivered = { to, id: problem.document.incident_id };
        throw problem;
      }
    },
  });
}

/** @param {Incident} incident */
function sender(incident, fixed, what) {
  return (values, key) => {
    if (Object.keys(values).length === 0) throw new Error("nothing was typed");
    const message = { ...fixed, ...values, incident_id: incident.id };
    return send({ to: counterpart(incident), message }, key, `${what}: ${place(incident)}`);
  };
}

/** @param {Incident} incident */
export function openUpdate(incident) {
  openForm({
    title: "Update",
    about: incident,
    verb: "Send update",
    fields: [
      grid(textArea("Remark", "text")),
      group("Corrections (a blank changes nothing)", locationFields(), determinantFields(12)),
    ],
    submit: sender(incident, { type: "03" }, "Update"),
  });
}

/** @param {Incident} incident */
export function openMore(incident) {
  const { equipment, response_code, incident_code } = incident.request;
  const as = (value) => ({ value, required: true });
  openForm({
    title: "Ask for more",
    about: incident,
    verb: "Send request for more",
    fields: grid(
      codeSelect("Equipment", "equipment", 9, "requested_equipment", "Choose…", as(equipment)),
      count(3, 0),
      codeSelect("Response", "response_code", 12, "response_codes", "Choose…", as(response_code)),
      textArea("Details", "text"),
    ),
    submit: sender(incident, { type: "05", incident_code }, "Request for more"),
  });
}

export function openNotice() {
  openForm({
    title: "Notice",
    verb: "Send notice",
    fields: grid(
      peerSelect(12, noticePeers()),
      select("Kind", "type", 12, NOTICE_KINDS),
      textArea("Text", "text", { required: true, "data-first": true }),
    ),
    submit({ to, ...message }, key) {
      if (message.type === "80") message.sender = state.session?.name;
      return send({ to, message }, key, "Notice");
    },
  });
}
