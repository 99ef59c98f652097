from twisted.trial.unittest import SynchronousTestCase

from mtnd.eisec.numbers import BadNumber, read_number, same_number


def search_number(*given):
    return read_number(*given).search


class NumberTests(SynchronousTestCase):
    def test_every_form_of_a_national_number_is_the_same_search(self):
        for given in (
            "07700900123",
            "7700900123",
            " (07700) 900-123\n",
            "+44 7700 900123",
            "+44 (0)7700 900123",
            "0044 7700 900123",
            "447700900123",
            "91307700900123",
            "9157 07700900123",
            "0091437700900123",
            "9143 0044 7700900123",
            "\u202a+44\xa07700\u2011900123\u202c",
        ):
            self.assertEqual(search_number(given), "7700900123", given)

    def test_an_international_number_keeps_its_country_code(self):
        self.assertEqual(search_number("+1 202 555 0123"), "12025550123")
        self.assertEqual(search_number("914300882000000000123"), "882000000000123")

    def test_a_prefix_is_removed_only_if_nine_digits_remain(self):
        self.assertEqual(search_number("+91 43 0000 0123"), "914300000123")
        self.assertEqual(search_number("+91 43 1000 0123"), "914310000123")
        self.assertEqual(search_number("9143163296012"), "163296012")

    def test_only_the_configured_prefixes_are_removed(self):
        self.assertEqual(search_number("91587700900123"), "91587700900123")
        self.assertEqual(search_number("91587700900123", {"9158"}), "7700900123")

    def test_what_is_no_number_is_refused(self):
        for given in ("", "000", "+44", "withheld", "077\x0300", "٠٧٧", "1" * 16, " " * 64 + "1"):
            self.assertRaises(BadNumber, search_number, given)

    def test_an_answer_may_write_the_number_another_way(self):
        self.assertTrue(same_number("7700900123", "07700900123"))
        self.assertTrue(same_number("7700900123", "447700900123"))
        self.assertFalse(same_number("7700900123", "7700900124"))
        self.assertFalse(same_number("7700900123", ""))

    def test_a_number_is_given_back_as_it_is_dialled(self):
        for given, dialled in {
            "7700900123": "07700900123",
            "+44 7700 900123": "07700900123",
            "0091437700900123": "07700900123",
            "9143 07700900123": "07700900123",
            "12025550123": "+12025550123",
            "+47 912 34 567": "+4791234567",
            "0047 912 34 567": "+4791234567",
            "9143 0047 912 34 567": "+4791234567",
            "+298 211234": "+298211234",
            "4791234567": "+4791234567",
            "9143 6591234567": "+6591234567",
            "4321": "04321",
        }.items():
            self.assertEqual(read_number(given).dialled, dialled)
