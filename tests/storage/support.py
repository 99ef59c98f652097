"""Folders, journals and events for tests of storage."""

import shutil
import tempfile
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from twisted.trial.unittest import SynchronousTestCase

from mtnd.dispatch.events import MessageEvent
from mtnd.mtn import decode
from mtnd.storage.sqlite.journal import SqliteJournal
from mtnd.threads import result_now
from tests.samples import wire

PACIFIC = ZoneInfo("America/Los_Angeles")
DAY = 86400


def at(moment, zone=PACIFIC):
    """The Unix time of a local `2025-01-24 12:00`, or of one with its own offset."""
    parsed = datetime.fromisoformat(moment)
    return (parsed if parsed.tzinfo else parsed.replace(tzinfo=zone)).timestamp()


def message(seq, time, text=None, logs="s", **fields):
    packet = wire(f"MI10{text or f'message {seq}'}¶")
    usual = {"role": "server", "flag": "R", "direction": "in", "peer": "CFD", "packet": packet}
    usual["message"] = decode(packet).message if len(packet) < 4000 else None
    return MessageEvent(seq=seq, time=time, logs=logs, **usual | fields)


def logged(*events):
    return b"".join(event.record().logged(event.time) for event in events)


def contents(folder):
    """The bytes of every file below a folder, by its path there."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


class FolderTest(SynchronousTestCase):
    def setUp(self):
        self.folder = self.new_folder()

    def new_folder(self):
        folder = Path(tempfile.mkdtemp(prefix="mtnd-"))
        self.addCleanup(shutil.rmtree, folder, ignore_errors=True)
        return folder

    def open_journal(self, folder=None, agency="AMR"):
        """Its snapshot is in `self.snapshot`."""
        journal = SqliteJournal(None, folder or self.folder, agency)
        result_now(journal.open())
        self.snapshot = result_now(journal.snapshot())
        self.addCleanup(journal.close)
        return journal
