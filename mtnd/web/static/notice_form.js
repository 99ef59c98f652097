// A notice to another agency.

import { el } from "./dom.js";
import { messageForm, peerSelect, select, textArea } from "./forms.js";
import { panel } from "./panels.js";
import { peers, state } from "./state.js";

const KINDS = [
  ["80", "For information"],
  ["10", "Operational: alerts them"],
];

export function openNotice() {
  panel("notice", "Notice", (close) =>
    messageForm({
      verb: "Send notice",
      fields: el(
        "div.grid",
        peerSelect(12, peers("client", "server")),
        select("Kind", "type", 12, KINDS),
        textArea("Text", "text", { required: true, "data-first": true }),
      ),
      shape: (values) =>
        values.type === "80" ? { ...values, sender: state.session.name } : values,
      onSent: close,
    }),
  );
}
