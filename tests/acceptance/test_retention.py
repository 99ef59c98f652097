import subprocess
import time
from datetime import datetime, timezone

from mtnd.storage.journal import Batch
from mtnd.storage.sqlite.journal import SqliteJournal
from mtnd.threads import result_now
from tests.acceptance.harness import AcceptanceTest, wait_until
from tests.samples import request_packet
from tests.storage.support import DAY, logged, message
from tests.tools import require


class RetentionTests(AcceptanceTest):
    def test_a_node_packs_and_removes_old_data_and_carries_on(self):
        uncompress = require("uncompress")
        node = self.node("AMR", timezone="UTC", peers={"CFD": {"calls_from": "127.0.0.1"}})
        node.settings["retention"] = {"compress_logs": True, "log_days": 7, "journal_days": 7}
        times = (time.time() - 20 * DAY, time.time() - 3 * DAY)
        old = [message(seq, times[0]) for seq in range(1, 2001)]
        recent = [message(seq, times[1]) for seq in range(2001, 2101)]
        node.state.mkdir()
        journal = SqliteJournal(None, node.state, "AMR")
        journal.open()
        result_now(journal.commit(Batch(old + recent)))
        journal.close()
        expired, packed = (
            node.state / "log" / f"ms{datetime.fromtimestamp(t, timezone.utc):%m%d}.log"
            for t in times
        )

        line = self.call(node.start().port)
        line.send(request_packet("CFD4000000001"))
        self.assertEqual(line.receive(), "MI02CFD4000000001")
        wait_until(lambda: "Retention: " in node.diagnostics, "a round of retention")

        self.assertEqual(node.events()[0]["seq"], 2001)
        self.assertEqual(list(expired.parent.glob(f"*{expired.name}*")), [])
        self.assertFalse(packed.exists())
        subprocess.run([uncompress, f"{packed}.Z"], check=True)
        self.assertEqual(packed.read_bytes(), logged(*recent))
        self.assertEqual(node.alerts("storage"), [])
