"""A real node with a response plan."""

import signal

from tests.acceptance.harness import PATIENCE, AcceptanceTest, wait_until
from tests.mpds.plans import BY_AGE
from tests.samples import ROOT, request

SAN_JOAQUIN = {
    "file": ROOT / "etc" / "plans" / "san-joaquin.csv",
    "equipment_column": "Ambulance Level of Service",
    "equipment": {"ALS": "A", "BLS": "B", "BLS or ALS": "G"},
}


def without_equipment(**fields):
    return {name: value for name, value in request(**fields).items() if name != "equipment"}


class PlanTests(AcceptanceTest):
    def test_answers_and_equipment(self):
        provider = self.provider()
        requestor = self.requestor(provider, plan=SAN_JOAQUIN)

        answer = requestor.get("/v1/plan/10-D-1")
        self.assertEqual((answer["match"], answer["equipment"]), ("exact", "A"))
        self.assertEqual(answer["row"]["MPDS Descriptor"], "Chest Pain: Not alert")
        self.assertIn("respiratory distress", answer["descriptions"][0]["text"])
        self.assertEqual(requestor.get("/v1/plan/26%CE%A94")["code"], "26O04")
        planless = {"code": "10D01", "match": "none", "descriptions": answer["descriptions"]}
        self.assertEqual(provider.get("/v1/plan/10D01"), planless)

        sent = requestor.send("AMR", without_equipment())
        self.assertIn("A was filled in from the plan's exact match", sent["warnings"][0])
        incident_id = sent["message"]["incident_id"]
        theirs = provider.wait_for_incident(incident_id, "acknowledged")
        self.assertEqual(theirs["request"]["equipment"], "A")
        self.assertEqual(theirs["descriptions"], answer["descriptions"])
        self.assertNotIn("plan", theirs)
        self.assertEqual(requestor.get(f"/v1/incidents/{incident_id}")["plan"], answer)

        for message, equipment, said in (
            (without_equipment(determinant="1A01Z"), "B", "base match"),
            (without_equipment(type="06", determinant="2B01"), "G", "exact match"),
            (without_equipment(determinant="9B01"), None, "is ambiguous"),
            (without_equipment(determinant="7A02"), None, "maps to no equipment"),
            (without_equipment(determinant="NOEMD", response_code="3"), None, "has no row"),
        ):
            sent = requestor.send("AMR", message)
            self.assertEqual(sent["message"].get("equipment"), equipment)
            self.assertIn(said, sent["warnings"][0])

        sent = requestor.send("AMR", request(equipment="H"))
        self.assertEqual((sent["message"]["equipment"], sent.get("warnings", [])), ("H", []))

    def test_split_rows_and_search(self):
        file = self.temporary_folder() / "plan.csv"
        file.write_bytes(BY_AGE)
        plan = {"file": file, "equipment_column": "Send", "equipment": {"ALS": "A", "BLS": "B"}}
        provider = self.provider()
        requestor = self.requestor(provider, plan=plan)

        sent = requestor.send("AMR", without_equipment(determinant="6D01"))
        self.assertEqual(sent["message"]["equipment"], "A")
        self.assertIn("rows for 06D01, which agree", sent["warnings"][0])
        sent = requestor.send("AMR", without_equipment(determinant="1A02"))
        self.assertNotIn("equipment", sent["message"])
        self.assertIn("the choice depends on Fall", sent["warnings"][0])

        answer = requestor.get("/v1/plan/1A2")
        self.assertEqual(
            requestor.get(f"/v1/incidents/{sent['message']['incident_id']}")["plan"], answer
        )
        choices = [(it["values"], it["equipment"]) for it in answer["choices"]]
        self.assertEqual(choices, [({"Fall": "adult"}, "B"), ({"Fall": "child"}, "A")])
        self.assertEqual(requestor.get("/v1/plan/1A2?where=Fall%3Dchild")["equipment"], "A")

        self.assertEqual(requestor.get("/v1/plan?q=groin+pain"), {"answers": [answer]})
        self.assertEqual(len(requestor.get("/v1/plan?q=child&limit=2")["answers"]), 2)
        self.assertEqual(provider.get("/v1/plan?q=pain"), {"answers": []})
        for query in ("", "?q=" + "x" * 201, "?q=a&limit=0", "/1A2?where=Age=3", "?q=a&where=x"):
            self.assertEqual(requestor.request("GET", f"/v1/plan{query}").status, 422, query)

    def test_a_plan_that_does_not_load_stops_the_start(self):
        node = self.node("CFD", plan={"file": "plan.csv"})
        (node.folder / "plan.csv").write_text("Code,Send\n1A1,BLS\n1D1,Not alert,ALS\n")
        self.assertNotEqual(node.launch().process.wait(PATIENCE), 0)
        self.assertIn("plan.csv: line 3: ", node.diagnostics)

    def test_reloading_takes_a_new_plan_and_survives_a_bad_one(self):
        node = self.node("CFD", plan={"file": "plan.csv"})

        def reload_with(rows):
            (node.folder / "plan.csv").write_text(f"Code,Send\n{rows}\n")
            node.process.send_signal(signal.SIGHUP)

        def response():
            return node.get("/v1/plan/1A1")["row"]["Send"]

        (node.folder / "plan.csv").write_text("Code,Send\n1A1,BLS\n")
        node.start()
        reload_with("1A1,ALS")
        wait_until(lambda: response() == "ALS", "the new plan")
        reload_with("1A1,BLS\n1A9-2,BLS")
        wait_until(lambda: "runs backwards" in node.diagnostics, "the refusal")
        self.assertEqual(response(), "ALS")
