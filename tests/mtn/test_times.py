from datetime import datetime

from hypothesis import given
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from mtnd.mtn import from_mtn_time, incident_id, to_mtn_time
from tests.properties import seeded


def unix(text):
    return int(datetime.fromisoformat(text).timestamp())


LAST_32_BIT_SECOND = unix("2036-02-06T22:28:15-08:00")


class TimeTests(SynchronousTestCase):
    def test_counts_from_1900(self):
        self.assertEqual(to_mtn_time(unix("1900-01-01T00:00:00+00:00")), 0)

    def test_worked_example(self):
        noon = unix("1993-01-26T12:00:00-08:00")
        self.assertEqual(to_mtn_time(noon), 2937067200)
        self.assertEqual(from_mtn_time(2937067200), noon)

    def test_fractions_are_dropped(self):
        self.assertEqual(to_mtn_time(10.999), to_mtn_time(10))

    def test_keeps_counting_in_2036(self):
        self.assertEqual(to_mtn_time(LAST_32_BIT_SECOND), 2**32 - 1)
        self.assertEqual(to_mtn_time(LAST_32_BIT_SECOND + 1), 2**32)

    def test_wrapped_and_unwrapped_counters_agree(self):
        self.assertEqual(from_mtn_time(0), LAST_32_BIT_SECOND + 1)
        self.assertEqual(from_mtn_time(2**32), LAST_32_BIT_SECOND + 1)

    def test_eras_divide_at_2_to_the_31(self):
        self.assertEqual(from_mtn_time(2**31), unix("1968-01-20T03:14:08+00:00"))
        self.assertEqual(from_mtn_time(2**31 - 1), unix("2104-02-26T09:42:23+00:00"))

    @seeded
    @given(st.integers(0, unix("2200-01-01T00:00:00+00:00")))
    def test_round_trip(self, seconds):
        self.assertEqual(from_mtn_time(to_mtn_time(seconds)), seconds)


class IncidentIdTests(SynchronousTestCase):
    def test_agency_and_ten_digits(self):
        self.assertEqual(incident_id("CFD", 2937067200), "CFD2937067200")
        self.assertEqual(incident_id("CFD", 7), "CFD0000000007")

    def test_ids_keep_their_length_and_order_in_2036(self):
        self.assertEqual(
            [incident_id("CFD", to_mtn_time(LAST_32_BIT_SECOND + step)) for step in (0, 1)],
            ["CFD4294967295", "CFD4294967296"],
        )
