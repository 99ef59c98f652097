"""Alerts on real nodes, and the command that pages someone."""

import json
import sys

from tests.acceptance.harness import AcceptanceTest, wait_until
from tests.samples import request, unit_status

PAGE = "import sys; open(sys.argv[1], 'a').write(sys.stdin.read())"


def standing(node, *kinds):
    return [alert for kind in kinds for alert in node.alerts(kind)]


class SupervisionTests(AcceptanceTest):
    def test_alerts_survive_kill_9_and_clear_when_their_causes_end(self):
        amr = self.provider(cad={"mode": "external"})
        self.stream(amr, "cad=1")
        cfd = self.requestor(amr, timers={"reply": 1.5, "assignment": 1.6})
        incident_id = cfd.send("AMR", request())["message"]["incident_id"]
        cfd.wait_for_alert("no-assignment")
        late = standing(cfd, "no-acknowledgment", "no-assignment")
        self.assertEqual([alert["incident_id"] for alert in late], [incident_id] * 2)

        cfd.kill()
        amr.wait_for_alert("circuit-down")
        cfd.start()
        wait_until(lambda: not amr.alerts("circuit-down"))
        self.assertEqual(standing(cfd, "no-acknowledgment", "no-assignment"), late)

        amr.send("CFD", {"type": "02", "incident_id": incident_id})
        wait_until(lambda: standing(cfd, "no-acknowledgment", "no-assignment") == late[1:])
        amr.send("CFD", unit_status(incident_id, "DI"))
        wait_until(lambda: [alert["kind"] for alert in cfd.alerts()] == ["late-request"])
        self.assertEqual(len([record for record in amr.log_records("s") if "MI01" in record]), 1)

        amr.kill()
        wait_until(lambda: [alert["count"] > 2 for alert in cfd.alerts("circuit-down")] == [True])


class AlertCommandTests(AcceptanceTest):
    def test_the_alert_is_json_on_standard_input_and_no_shell_reads_anything(self):
        amr = self.provider(alerts={"command": [sys.executable, "-c", PAGE, "$HOME; pages"]})
        self.call(amr.port).send('MI10"Bridge" shut; $(echo twice)¶')
        pages = amr.folder / "$HOME; pages"
        page = json.loads(wait_until(lambda: pages.exists() and pages.read_text()))
        self.assertEqual(page, amr.wait_for_alert("operational-message") | {"agency": "AMR"})
        self.assertEqual(page["text"], 'CFD: "Bridge" shut; $(echo twice)')

    def test_a_command_that_fails_is_itself_an_alert(self):
        fails = [sys.executable, "-c", "import sys; sys.exit('no modem')"]
        amr = self.provider(alerts={"command": fails}, cad={"mode": "external"})
        self.assertIn("ended with status 1", amr.wait_for_alert("operational-message")["text"])
        wait_until(lambda: "The alert command said: no modem" in amr.diagnostics)
