"""A reader gets every event once, first stored and then live."""

from twisted.internet.defer import fail
from twisted.internet.testing import StringTransport

from mtnd.circuits.outlet import Outlet
from mtnd.node.feed import Feed
from mtnd.storage.journal import StorageError
from tests.node.rig import ProviderTest


def numbered(events):
    return b"".join(b"%d " % event.seq for event in events)


class FeedTests(ProviderTest):
    def setUp(self):
        super().setUp()
        self.patch(Feed, "PAGE", 3)
        self.cfd.say("MI90¶" * 5)
        self.reader = StringTransport()
        self.ended = []
        self.outlet = Outlet(self.reader, lambda: self.ended.append("cut off"))
        self.feed = Feed(
            self.amr.work, self.outlet, 1, numbered, lambda: self.ended.append("failed")
        )

    def received(self):
        return [int(number) for number in self.reader.value().split()]

    def test_traffic_during_the_catching_up_makes_no_gap_or_repeat(self):
        self.feed.start()
        self.cfd.say("MI90¶")
        self.cfd.say("MI90¶")
        self.assertEqual(self.received(), list(range(2, self.amr.work.last_seq + 1)))

    def test_catching_up_waits_for_a_slow_reader(self):
        self.outlet.pauseProducing()
        self.feed.start()
        self.cfd.say("MI90¶")
        self.assertEqual(self.received(), [2, 3, 4])
        self.outlet.resumeProducing()
        self.amr.wait(0)
        self.assertEqual(self.received(), list(range(2, self.amr.work.last_seq + 1)))

    def test_a_reader_that_stalls_while_catching_up_is_cut_off(self):
        self.outlet.MAX_WAITING = 20
        self.outlet.pauseProducing()
        self.feed.start()
        self.cfd.say("MI90¶" * 5)
        self.assertEqual(self.ended, ["cut off"])

    def test_nothing_comes_after_a_stop(self):
        self.feed.start()
        self.feed.stop()
        self.cfd.say("MI90¶")
        self.assertEqual(self.received(), [2, 3, 4])

    def test_an_unreadable_journal_ends_the_feed(self):
        def unreadable(*arguments):
            return fail(StorageError("damaged"))

        self.patch(self.amr.journal, "events", unreadable)
        self.feed.start()
        self.assertEqual((self.ended, self.received()), (["failed"], []))
