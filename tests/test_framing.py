import tracemalloc
from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from mtnd.framing import Framer, Oversized
from tests.properties import seeded


class FramerTests(SynchronousTestCase):
    def setUp(self):
        self.framer = Framer(b";", 4, b" ")

    def test_several_frames_in_one_read(self):
        self.assertEqual(self.framer.feed(b"a;bc;"), [b"a", b"bc"])

    def test_frame_waits_for_its_delimiter(self):
        self.assertEqual(self.framer.feed(b"ab"), [])
        self.assertEqual(self.framer.feed(b""), [])
        self.assertEqual(self.framer.unfinished, b"ab")
        self.assertEqual(self.framer.feed(b"c;"), [b"abc"])
        self.assertEqual(self.framer.unfinished, b"")

    def test_empty_frames_are_left_out(self):
        self.assertEqual(self.framer.feed(b";;  ;a;"), [b"a"])

    def test_filler_is_skipped_only_between_frames(self):
        self.assertEqual(self.framer.feed(b"       a"), [])
        self.assertEqual(self.framer.feed(b" b ;"), [b"a b "])

    def test_no_filler_by_default(self):
        self.assertEqual(Framer(b";", 4).feed(b" a;"), [b" a"])

    def test_oversized_frame_spares_its_neighbours(self):
        self.assertEqual(self.framer.feed(b"abcd;abcde;f;"), [b"abcd", Oversized(b"abcd"), b"f"])

    def test_oversized_frame_is_reported_at_once_and_only_once(self):
        self.assertEqual(self.framer.feed(b"abcd"), [])
        self.assertEqual(self.framer.feed(b"e"), [Oversized(b"abcd")])
        self.assertEqual(self.framer.feed(b"fghijk"), [])
        self.assertEqual(self.framer.feed(b"l;m;"), [b"m"])

    def test_endless_frame_holds_no_memory(self):
        chunk = b"x" * 10_000
        tracemalloc.start()
        self.addCleanup(tracemalloc.stop)
        before, _ = tracemalloc.get_traced_memory()
        for _ in range(1000):
            self.framer.feed(chunk)
        after, _ = tracemalloc.get_traced_memory()
        self.assertLess(after - before, 1_000_000)

    def test_delimiter_must_be_one_byte(self):
        for delimiter in (b"", b"\r\n"):
            self.assertRaises(ValueError, Framer, delimiter, 4)

    @seeded
    @given(st.text("ab ;", max_size=60).map(str.encode), st.lists(st.integers(0, 60)))
    def test_any_split_gives_the_same_frames(self, stream, cuts):
        pieces = [piece.lstrip(b" ") for piece in stream.split(b";")]
        expected = [p if len(p) <= 4 else Oversized(p[:4]) for p in pieces if p]
        framer, frames = Framer(b";", 4, b" "), []
        for start, end in pairwise([0, *sorted(cuts), None]):
            frames += framer.feed(stream[start:end])
            self.assertLessEqual(len(framer.unfinished), 4)
        self.assertEqual(frames + framer.feed(b";"), expected)
