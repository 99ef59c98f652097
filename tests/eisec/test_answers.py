import json

from hypothesis import given
from hypothesis import strategies as st
from jsonschema import Draft202012Validator
from twisted.trial.unittest import SynchronousTestCase

from mtnd.eisec.answers import read_location
from mtnd.eisec.pdu import decode
from mtnd.geo import Point
from mtnd.web.locations import SCHEMAS
from tests.eisec.wire import CAR, CELL, ECALL, HANDSET, HOUSE, SEARCHING, UNSUPPORTED, found, frame
from tests.properties import seeded

ALL = (HOUSE, SEARCHING, UNSUPPORTED, CELL, HANDSET, CAR, ECALL)
LOCATION = Draft202012Validator({**SCHEMAS["Location"], "components": {"schemas": SCHEMAS}})


def read(*fields, now=0):
    return read_location(decode(frame(found("01", "7700900123", *fields))).fields, now)


def changed(fields, old, new):
    assert any(old in field for field in fields)
    return read(*(field.replace(old, new) for field in fields))


class FixedLineTests(SynchronousTestCase):
    def test_name_address_and_postcode(self):
        self.assertEqual(
            read(*HOUSE).to_json(),
            {
                "status": "available",
                "kind": "fixed",
                "name": "MR A FENWHISTLE",
                "address": ["9 KILN LANE", "OTTERBY", "WESSEX"],
                "postcode": "ZZ1 9KL",
                "flags": [],
                "street": {"number": "9", "name": "KILN LANE"},
            },
        )

    def test_the_extension_mark_becomes_a_flag(self):
        location = changed(HOUSE, "9 KILN", "*EXT*9 KILN")
        self.assertEqual((location.flags, location.address[0]), (("extension",), "9 KILN LANE"))

    def test_pico_cell_and_underground(self):
        self.assertEqual(read("PICO CELL", "MALL").flags, ("pico-cell",))
        self.assertEqual(read("**UNDERGROUND**", "PLATFORM 2").flags, ("underground",))

    def test_a_postcode_comes_only_from_the_last_line(self):
        self.assertEqual(changed(HOUSE, "WESSEX ZZ1 9KL", "zz1a9kl").postcode, "ZZ1A 9KL")
        self.assertIsNone(read("A NAME", "UNIT B2 1ST FLOOR").postcode)

    def test_a_word_in_a_name_is_no_flag_and_a_floor_is_no_postcode(self):
        for name, last in (
            ("LONDON UNDERGROUND LTD", "UNIT A1 2ND FLOOR"),
            ("PICO CELLARS", "UNIT A1 2ND"),
            ("PICO CELL SYSTEMS", "BAY C3 4WD HIRE"),
        ):
            location = read(name, "", "", "", "", "", last)
            self.assertEqual((location.flags, location.postcode), ((), None))
            self.assertEqual(location.address, (last,))

    def test_a_postcode_is_found_after_a_floor(self):
        for last in ("UNIT A1 2ND FLOOR ZZ1 2ND", "UNIT A1 2ND FLOOR,ZZ1 2ND."):
            self.assertEqual(read("A NAME", "", "", "", "", "", last).postcode, "ZZ1 2ND")

    def test_the_street_is_given_only_if_one_line_can_be_it(self):
        for lines, street in {
            ("FLAT 2", "14A, TANNERY WALK"): {"number": "14A", "name": "TANNERY WALK"},
            ("2 KILN COURT", "14 TANNERY WALK"): None,
            ("THE OLD MALTINGS", "2ND FLOOR", "3 FLOOR 2"): None,
        }.items():
            self.assertEqual(read("A NAME", *lines).to_json().get("street"), street)

    def test_stray_bytes_stay_text(self):
        self.assertEqual(read("CAF\xc3\x89\x1b[2J").name, "CAFÉ [2J")
        self.assertEqual(read("O\x92NEIL").name, "O’NEIL")


class MobileTests(SynchronousTestCase):
    def test_every_attribute(self):
        form = read(*HANDSET).to_json()
        self.assertLess(Point(**form.pop("point")).metres_to(Point(51.50442, -0.1269)), 3)
        self.assertEqual(
            form,
            {
                "status": "available",
                "kind": "mobile",
                "flags": [],
                "operator": "EE",
                "time": "2026-07-05T13:30:20.000Z",
                "grid": {"system": "OSGB36", "x": 530100, "y": 180050},
                "ellipse": {"semi_major": 8, "semi_minor": 6, "angle": 0, "confidence": 95},
                "altitude": 31,
                "direction": 270,
                "speed": 2,
            },
        )

    def test_status_and_requery_delay(self):
        self.assertEqual(
            [(read(*a).status, read(*a).requery) for a in (SEARCHING, UNSUPPORTED, CELL, HANDSET)],
            [("searching", 4), ("unsupported", None), ("available", 20), ("available", None)],
        )

    def test_a_delay_that_is_due_but_unreadable_is_five_seconds(self):
        self.assertEqual(changed(CELL, "Available ,20", "Available ,??").requery, 5)
        self.assertEqual(changed(SEARCHING, ",4  ", "").requery, 5)
        self.assertEqual(read("", *HANDSET[1:]).requery, 5)
        self.assertEqual(read_location({"TN": "1"}).status, "searching")

    def test_an_unreadable_status_code_falls_back_on_its_text(self):
        self.assertEqual(changed(UNSUPPORTED, ",2 ,", ",??,").status, "unsupported")

    def test_the_prefix_decides_the_format_and_not_the_sl_digits(self):
        self.assertEqual(changed(HANDSET, ",99,", ",98,").kind, "mobile")
        self.assertEqual(changed(CAR, ",98,", ",99,").kind, "telematics")

    def test_with_no_prefix_the_shape_decides(self):
        self.assertEqual(changed(HANDSET, "*MOB* EE", " " * 8).kind, "mobile")
        self.assertEqual(changed(CAR, "*TMS* 3G UK Ltd", " " * 15).kind, "telematics")

    def test_an_antenna_address_may_hold_commas(self):
        location = read(*CELL, "Underground", "Lantern St, north", "", "ZZ9 2HP")
        self.assertEqual(
            (location.flags, location.address, location.postcode),
            (("underground",), ("Underground", "Lantern St, north"), "ZZ9 2HP"),
        )

    def test_a_word_in_an_antennas_address_is_no_flag(self):
        self.assertEqual(read(*CELL, "UNDERGROUND RECORDS LTD", "PICO CELLARS YARD").flags, ())
        self.assertEqual(read(*CELL, "London Underground").flags, ("underground",))
        self.assertEqual(read(*CELL, "Underground - Lantern St", "LONDON").flags, ("underground",))

    def test_coordinates_that_cannot_be_converted_are_shown_with_no_point(self):
        for x, y, system, shown in (
            ("431250", "5712400", "ED50", (431250, 5712400)),
            ("N503000.00", "W013000.00", "ED50", (50.5, -1.5)),
            ("50 30 00N", "1 30 00W", "ED50", ("50 30 00N", "1 30 00W")),
            ("50.5", "-1.5", "WGS84", (50.5, -1.5)),
        ):
            form = read(CELL[0], f"{x:10},{y:10},15", f"80 ,0     ,{system}").to_json()
            self.assertEqual(form["grid"], {"system": system, "x": shown[0], "y": shown[1]})
            self.assertNotIn("point", form)
            LOCATION.validate({"id": "", "final": True, **form})

    def test_wgs84_has_latitude_first(self):
        location = read(CELL[0], "N502130.00,W012045.50,10    ,10", "67 ,0     ,WGS84")
        self.assertEqual(location.point.to_json(), {"lat": 50.358333, "lon": -1.345972})

    def test_the_irish_grid(self):
        point = read(CELL[0], "333850    ,374020", "67 ,0     ,IRG").point
        self.assertEqual((round(point.lat, 2), round(point.lon, 2)), (54.6, -5.93))

    def test_blank_or_absurd_coordinates_give_no_point(self):
        for x, y, system in (
            ("", "", "OSGB36"),
            ("0", "0", "OSGB36"),
            ("530000", "", "OSGB36"),
            ("9999999999", "180000", "OSGB36"),
            ("nan", "inf", "OSGB36"),
            ("530000", "180000", ""),
            ("530000", "180000", "IRG"),
            ("530000", "180000", "WGS84"),
            ("N000000.00", "E000000.00", "WGS84"),
            ("N950000.00", "E010000.00", "WGS84"),
            ("N506100.00", "E010000.00", "WGS84"),
            ("E010000.00", "N500000.00", "WGS84"),
        ):
            location = read(CELL[0], f"{x:10},{y:10},15", f"80 ,0     ,{system}")
            self.assertEqual((location.point, location.ellipse.semi_major), (None, 15), (x, y))

    def test_an_unreadable_attribute_costs_only_itself(self):
        whole = read(*HANDSET).to_json()
        for name, old, new in (
            ("time", "20260705", "20261305"),
            ("altitude", "+0031", "+0,31"),
            ("direction", "270", "999"),
        ):
            rest = {key: value for key, value in whole.items() if key != name}
            self.assertEqual(changed(HANDSET, old, new).to_json(), rest)

    def test_part_of_a_shifted_number_is_not_read(self):
        self.assertIsNone(changed(HANDSET, "530100    ,", "530100   ,").point)

    def test_the_repeated_autumn_hour_is_the_one_nearer_now(self):
        header = CELL[0].replace("20260705143002", "20261025013000")
        for utc in (1792888200, 1792891800):
            self.assertEqual(read(header, now=utc + 20).time, utc)


class VehicleTests(SynchronousTestCase):
    def test_telematics(self):
        form = read(*CAR).to_json()
        self.assertEqual(
            [form[name] for name in ("kind", "operator", "flags", "direction")],
            ["telematics", "3G UK Ltd", ["call-operator"], 90],
        )
        self.assertEqual(
            form["vehicle"],
            {
                "registration": "ZZ26QXZ",
                "make": "Marlowe, Dunn & Co",
                "colour": "Red/Blue",
                "trigger": "Auto Crash Sensor",
                "provider": "RealRider",
                "area_code": "020",
                "notes": "Call Operator",
            },
        )

    def test_with_no_mark_an_antenna_address_is_not_taken_for_a_vehicle(self):
        header = " " * 18 + CELL[0][18:]
        location = read(header, *CELL[1:3], "OTTERBY MALL", "KILN LANE")
        self.assertEqual(
            (location.kind, location.address), ("mobile", ("OTTERBY MALL", "KILN LANE"))
        )
        self.assertEqual(read(header, *CELL[1:3]).kind, "mobile")
        self.assertEqual(read(header, *CELL[1:3], *CAR[3:]).kind, "telematics")

    def test_a_value_that_overruns_is_read_where_the_commas_leave_no_doubt(self):
        trigger = "Auto Airbag triggered"
        for line, values in {
            f"{trigger},020": (trigger, "020"),
            trigger: (trigger, None),
            "Auto Airbag sensor 1 left,020": ("Auto Airbag sensor 1 left", "020"),
            f"{trigger}, left,020": (None, None),
            "Auto Crash Sensor   X020": (None, None),
        }.items():
            vehicle = changed(CAR, CAR[3], line).vehicle
            self.assertEqual((vehicle.trigger, vehicle.area_code), values, line)

    def test_a_lost_comma_is_not_taken_for_an_overrun(self):
        location = changed(CAR, "530120    ,180020    ,", "530120    180020    ,")
        self.assertEqual((location.point, location.ellipse.radius), (None, None))

    def test_call_operator_may_be_the_whole_last_line(self):
        location = changed(CAR, CAR[6], "Call Operator")
        self.assertEqual((location.flags, location.vehicle.colour), (("call-operator",), None))

    def test_a_data_only_ecall(self):
        form = read(*ECALL).to_json()
        self.assertEqual((form["kind"], "operator" in form), ("ecall", False))
        self.assertEqual(
            form["vehicle"],
            {
                "trigger": "Emergency Button",
                "class": "L3e",
                "vin": "ZZZ00000000012345",
                "fuel": ["Petrol", "LPG"],
                "area_code": "0131",
                "notes": "2 occupants",
            },
        )


def fix(time, radius, east=530100, *address):
    header = f"*MOB* EE       ,99,20260705{time.replace(':', '')},0 ,Data Available"
    return read(header, f"{east:<10},180050    ,{radius}", "95 ,0     ,OSGB36", *address)


class MergingTests(SynchronousTestCase):
    def test_an_answer_that_says_less_replaces_nothing(self):
        best = fix("13:00:10", 8)
        for worse in (
            read(*SEARCHING),
            fix("13:01:00", 1500),
            fix("13:01:00", "", 540000),
            fix("13:01:00", 5, ""),
            changed(HANDSET, "OSGB36 ", "ED50   "),
        ):
            self.assertEqual(best.merged_with(worse).to_json(), best.to_json())

    def test_an_older_fix_replaces_nothing(self):
        best = fix("13:00:10", 8)
        for older in (
            fix("12:50:00", 3000, 540000, "Underground"),
            fix("12:50:00", 5),
            fix("13:00:09", 8, 530105),
            fix("13:00:09", 5, 540000),
        ):
            self.assertEqual(best.merged_with(older).to_json(), best.to_json())

    def test_a_handsets_own_fix_may_be_timed_just_before_its_cells(self):
        merged = fix("13:00:10", 1500).merged_with(fix("13:00:07", 8, 530400))
        self.assertEqual(merged.ellipse.radius, 8)

    def test_a_newer_fix_elsewhere_means_that_the_caller_has_left_the_premises(self):
        moved = fix("13:05:00", 1500, 540000)
        self.assertEqual(fix("13:00:10", 8, 530100, "Underground").merged_with(moved), moved)

    def test_a_vehicle_and_a_better_fix_are_both_kept_in_either_order(self):
        car, sharp = changed(ECALL, "325870    ,673540", "530120    ,180020"), read(*HANDSET)
        for merged in (car.merged_with(sharp), sharp.merged_with(car)):
            self.assertEqual(
                (merged.kind, merged.vehicle.vin, merged.ellipse.radius, merged.operator),
                ("ecall", "ZZZ00000000012345", 8, "EE"),
            )

    def test_a_fix_and_an_antennas_address_are_both_kept_in_either_order(self):
        sharp, antenna = read(*HANDSET), read("*PICO CELL*", "MALL", "", "", "", "", "ZZ2 8MS")
        for merged in (sharp.merged_with(antenna), antenna.merged_with(sharp)):
            self.assertEqual(
                (merged.kind, merged.point, merged.time, merged.address, merged.flags),
                ("mobile", sharp.point, sharp.time, ("MALL",), ("pico-cell",)),
            )

    def test_an_unknown_in_a_later_answer_erases_nothing_of_the_vehicle(self):
        vehicle = read(*CAR).merged_with(read(*CAR[:4], "Unknown", "Estate")).vehicle
        self.assertEqual((vehicle.registration, vehicle.model), ("ZZ26QXZ", "Estate"))

    def test_the_same_answer_again_is_no_news(self):
        for fields in ALL:
            self.assertEqual(read(*fields).merged_with(read(*fields)), read(*fields))


class RobustnessTests(SynchronousTestCase):
    @seeded
    @given(st.sampled_from(ALL), st.lists(st.tuples(st.integers(0, 400), st.integers(0, 255))))
    def test_any_damage_leaves_an_answer_that_fits_the_schema(self, fields, damage):
        body = list(found("01", "7700900123", *fields))
        for place, byte in damage:
            body[4 + place % (len(body) - 4)] = chr(byte)
        form = read_location(decode(frame("".join(body))).fields).to_json()
        form = json.loads(
            json.dumps({"id": "", "number": "", "final": True, **form}, allow_nan=False)
        )
        LOCATION.validate(form)
