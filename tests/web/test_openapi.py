"""The OpenAPI document refuses what the server refuses."""

from jsonschema import ValidationError

from tests.samples import request_packet
from tests.web.rig import WebTest

ID = "CFD4000000001"
REQUEST = {"type": "01", "response_code": "3", "place_name": "The pier"}
STATUS = {"type": "04", "incident_id": ID, "unit_id": "M61", "status": "DI"}
SERVICE = {"type": "20", "unit_id": "M61", "status": "I"}


def without(message, name):
    return {key: value for key, value in message.items() if key != name}


class StrictnessTests(WebTest):
    def verdicts(self, to, message, **more):
        """Whether the document allows it, and whether the server does."""
        body = {"message": message, **({"to": to} if to else {}), **more}
        status = self.request("POST", "/v1/messages", body).status
        self.assertIn(status, (201, 422))
        try:
            self.contract.validate({"$ref": "#/components/schemas/Sending"}, body)
        except ValidationError:
            return False, status == 201
        return True, status == 201

    def test_they_agree_on_messages(self):
        self.from_cfd(request_packet(ID))
        nowhere = without(REQUEST, "place_name")
        for to, message in (
            ("SRM", REQUEST),
            ("SRM", without(REQUEST, "response_code") | {"determinant": "10D1"}),
            ("SRM", nowhere | {"cross_streets": [{}, {"name": "Elm"}]}),
            ("SRM", REQUEST | {"equipment": "unheard of", "address": {"name": "x" * 99}}),
            ("CFD", STATUS | {"status": "TR", "passenger_count": 9}),
            (None, SERVICE),
        ):
            self.assertEqual(self.verdicts(to, message), (True, True), message)
        for to, message in (
            (None, REQUEST),
            ("SRM", nowhere | {"address": {"type": "ST"}}),
            ("SRM", without(REQUEST, "response_code")),
            ("SRM", REQUEST | {"equipment_count": 0}),
            ("SRM", REQUEST | {"requestor_incident_id": "x" * 11}),
            ("SRM", {"type": "05", "incident_id": "AMR4000000001"}),
            *(("CFD", without(STATUS, name)) for name in STATUS),
            ("CFD", STATUS | {"unit_id": ""}),
            ("CFD", STATUS | {"status": "I"}),
            ("CFD", STATUS | {"destination": "070988"}),
            ("CFD", STATUS | {"status": "TR", "passenger_count": 10}),
            ("CFD", SERVICE),
            (None, SERVICE | {"status": "DI"}),
        ):
            self.assertEqual(self.verdicts(to, message), (False, False), message)
        self.assertEqual(self.verdicts("SRM", REQUEST, colour="red"), (False, False))

    def test_they_agree_on_the_bounds_of_every_number_in_a_query(self):
        numbers = [
            (path, each["name"], each["schema"])
            for path, item in self.get("/v1/openapi.json")["paths"].items()
            for each in item.get("get", {}).get("parameters", ())
            if each["in"] == "query" and each["schema"].get("type") == "integer"
        ]
        self.assertGreater(len(numbers), 3)
        for path, name, schema in numbers:
            least, most = schema["minimum"], schema["maximum"]
            tried = (least - 1, least, most, most + 1)
            statuses = [self.request("GET", f"{path}?{name}={n}").status for n in tried]
            self.assertEqual(statuses, [422, 200, 200, 422], (path, name))
