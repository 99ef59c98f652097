import json

from mtnd.cli import json_input
from tests.cli.running import CommandTest
from tests.samples import request, request_packet, shown, wire

PACKETS = wire(request_packet("CFD4000000001") + "MI02CFD4000000001¶MI90¶")


class DecodeTests(CommandTest):
    def test_decode_then_encode_gives_the_same_bytes(self):
        decoded = self.mtnd("decode", input=PACKETS)
        self.assertEqual([line["message"]["type"] for line in decoded.lines], ["01", "02", "90"])
        encoded = self.mtnd("encode", input=decoded.out)
        self.assertEqual((decoded.status, encoded.status, encoded.out), (0, 0, PACKETS))

    def test_a_bad_packet_costs_only_its_own_line(self):
        outcome = self.mtnd("decode", input=wire(f"MI04¶MI90¶MI10{'x' * 5000}¶\r\nMI91¶MI0"))
        self.assertEqual(
            ["error" in line for line in outcome.lines], [True, False, True, False, True]
        )
        self.assertEqual(outcome.status, 1)

    def test_a_sites_own_codes_give_no_warning(self):
        config = self.file("a.toml", 'agency = "AMR"\n[codes.communities]\nZZZ = "Zed Hills"')
        packet = wire(request_packet("CFD4000000001").replace("CON", "ZZZ"))
        self.assertEqual(len(self.mtnd("decode", input=packet).lines[0]["warnings"]), 1)
        self.assertEqual(self.mtnd("decode", "-c", config, input=packet).lines[0]["warnings"], [])

    def test_a_missing_file_is_named(self):
        outcome = self.mtnd("decode", self.folder / "none")
        self.assertEqual(
            (outcome.status, outcome.err),
            (1, f"mtnd: {self.folder}/none: No such file or directory\n"),
        )


class EncodeTests(CommandTest):
    def test_json_as_people_save_it(self):
        messages = [{"type": "90"}, {"type": "10", "text": "Hi"}]
        lines = "\r\n\r\n".join(map(json.dumps, messages))
        for data in (
            lines.encode("utf-8-sig"),
            lines.encode("utf-16"),
            json.dumps(messages, indent=2).encode(),
            "\n".join(json.dumps(message, indent=2) for message in messages).encode(),
        ):
            self.assertEqual(shown(self.mtnd("encode", input=data).out), "MI90¶MI10Hi¶")

    def test_a_field_given_twice_is_not_guessed(self):
        outcome = self.mtnd("encode", input=b'{"type":"10","text":"a","text":"b"}\n{"type":"90"}')
        self.assertEqual((outcome.status, shown(outcome.out)), (1, "MI90¶"))
        self.assertIn("line 1: text: is given twice", outcome.err)

    def test_a_bad_message_in_a_list_is_named_by_its_own_line(self):
        for third, fault, written in (
            ('{"type": "02"}', "incident_id", "MI90¶MI91¶MI90¶"),
            ('{"type": "90", "type": "91"}', "type: is given twice", "MI90¶MI91¶MI90¶"),
            ("[]", "not a JSON object", "MI90¶MI91¶MI90¶"),
            ('{"type" "90"}', "not JSON", ""),
        ):
            text = f'[\n {{"type": "90"}},\n {{"type":\n "91"}},\n {third}, {{"type": "90"}}\n]'
            outcome = self.mtnd("encode", input=text.encode())
            self.assertEqual((outcome.status, shown(outcome.out)), (1, written))
            self.assertRegex(outcome.err, rf"\Amtnd: line 5: {fault}.*\n\Z")

    def test_a_count_may_be_written_with_a_point(self):
        def encoded(count):
            message = request(incident_id="CFD4000000001", equipment_count=count)
            return self.mtnd("encode", input=json.dumps(message).encode())

        self.assertEqual((encoded(2.0).status, encoded(2.0).out), (0, encoded(2).out))
        for count in (1.5, True, float("inf"), float("nan"), 1e300):
            self.assertIn("line 1: equipment_count: must be", encoded(count).err)

    def test_input_past_the_limit_is_refused_whole(self):
        self.patch(json_input, "MAX_INPUT", 20)
        outcome = self.mtnd("encode", input=b'{"type":"90"}\n' * 2)
        self.assertEqual((outcome.status, outcome.out), (1, b""))
        self.assertIn("larger than", outcome.err)

    def test_each_bad_line_is_named_and_the_rest_are_written(self):
        lines = [
            '{"type": "90"}',
            '{"type": ',
            '{"type": "02"}',
            "7",
            '{"error": "torn"}',
            '{"type": "91"}',
        ]
        outcome = self.mtnd("encode", input="\n".join(lines).encode())
        self.assertEqual((outcome.status, shown(outcome.out)), (1, "MI90¶MI91¶"))
        for fault in (
            "line 2: not JSON",
            "line 3: incident_id",
            "line 4: not a JSON object",
            "line 5",
        ):
            self.assertIn(fault, outcome.err)
