// A unit's status on an incident, and its service status.

import { el } from "./dom.js";
import { codeSelect, group, input, messageForm } from "./forms.js";
import { panel } from "./panels.js";
import { counterpart, ours, state } from "./state.js";
import { spelled, unitEquipment } from "./words.js";

let lists = 0;

function unitFields({ unit_id, equipment }) {
  const own = state.units.filter((unit) => ours(unit.agency));
  const list = `units-${++lists}`;
  const doing = (unit) =>
    unit.incident_id
      ? spelled("unit_statuses", unit.status)
      : spelled("service_statuses", unit.service);
  function oninput({ target }) {
    const known = own.find((unit) => unit.unit_id.toUpperCase() === target.value.toUpperCase());
    if (known?.equipment) target.form.elements.equipment.value = known.equipment;
  }
  return [
    input("Unit", "unit_id", 6, { list, value: unit_id, required: true, maxlength: 9, oninput }),
    el(
      "datalist",
      { id: list },
      own.map((u) =>
        el("option", { value: u.unit_id }, `${doing(u)} · ${unitEquipment(u.equipment) ?? ""}`),
      ),
    ),
    input("Equipment code", "equipment", 6, { value: equipment, placeholder: "as in AAM2" }),
  ];
}

function freeUnits() {
  const free = state.units.filter((u) => ours(u.agency) && u.service === "I" && !u.incident_id);
  const choose = ({ unit_id, equipment = "" }, { elements }) => {
    elements.unit_id.value = unit_id;
    elements.equipment.value = equipment;
  };
  return el(
    "div.w12.buttons",
    { role: "group", "aria-label": "Available units" },
    free.map((unit) =>
      el(
        "button.small",
        {
          type: "button",
          title: unitEquipment(unit.equipment),
          onclick: (e) => choose(unit, e.target.form),
        },
        unit.unit_id,
      ),
    ),
  );
}

export function openUnitStatus(incident, preset = {}) {
  const key = `unit ${incident.id} ${preset.unit_id} ${preset.status}`;
  panel(key, `Unit on ${incident.id}`, (close) => {
    const required = { required: true };
    const transport = group(
      "Transport",
      codeSelect("Hospital", "destination", 12, "destinations", "Choose…", required),
      codeSelect("Response", "response_code", 8, "response_codes", "Choose…", required),
      input("Patients", "passenger_count", 4, {
        type: "number",
        min: 0,
        max: 9,
        value: 1,
        ...required,
      }),
      input("Note", "text", 12),
    );
    const offer = (status) => (transport.hidden = transport.disabled = status !== "TR");
    offer(preset.status);
    const status = codeSelect("Status", "status", 12, "unit_statuses", null, {
      value: preset.status,
      onchange: ({ target }) => offer(target.value),
    });
    return messageForm({
      verb: "Send status",
      fixed: { to: counterpart(incident), type: "04", incident_id: incident.id },
      fields: [
        el("div.grid", unitFields(preset), !preset.unit_id && freeUnits(), status),
        transport,
      ],
      onSent: close,
    });
  });
}

export function openServiceStatus() {
  panel("service", "Unit service status", (close) =>
    messageForm({
      verb: "Set status",
      fixed: { type: "20" },
      fields: el(
        "div.grid",
        unitFields({}),
        codeSelect("Status", "status", 12, "service_statuses", null),
      ),
      onSent: close,
    }),
  );
}
