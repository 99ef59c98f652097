import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import count

from tests.acceptance.harness import PATIENCE, AcceptanceTest, free_port
from tests.samples import request_packet


class BackupTests(AcceptanceTest):
    def ask(self, line, number):
        line.send(request_packet(f"CFD{number:010}"))
        self.assertEqual(line.receive(), f"MI02CFD{number:010}")

    def test_a_copy_taken_under_traffic_restores_a_lost_state_folder(self):
        node, copy = self.provider(), self.temporary_folder()
        line, token = self.call(node.port), node.token
        self.ask(line, 0)
        with ThreadPoolExecutor() as pool:
            backup = pool.submit(node.mtnd, "backup", copy, "--json")
            for number in count(1):
                self.ask(line, number)
                if backup.done() or number == 2000:
                    break
        self.assertEqual((backup.result().returncode, backup.result().err), (0, ""))
        seq, events = json.loads(backup.result().out)["seq"], node.events()
        node.kill()
        shutil.rmtree(node.state)

        self.assertEqual(node.mtnd("backup", "--restore", copy).returncode, 0)
        node.start()
        self.assertEqual(node.token, token)
        restored = node.events()
        self.assertEqual(restored[:seq], events[:seq])
        # A reader who had got further than the backup misses nothing new.
        self.assertEqual(node.events(after=events[-1]["seq"])[0], restored[seq])
        self.assertIn("restored from a backup", node.alerts("storage")[0]["text"])
        logged = [record[18:31] for record in node.log_records("s") if record[14:18] == "MI01"]
        self.assertEqual(logged, [f"CFD{number:010}" for number in range(len(logged))])
        kept = sum(event.get("message", {}).get("type") == "01" for event in restored)
        self.assertGreaterEqual(len(logged), kept)

    def test_a_damaged_journal_is_refused_and_the_way_back_works(self):
        node, copy = self.provider(), self.temporary_folder() / "copy"
        self.ask(self.call(node.port), 1)
        node.stop()
        self.assertIn("verified", node.mtnd("backup", copy).out)
        journal = node.state / "journal.sqlite3"
        with journal.open("r+b") as file:
            file.seek(3 * 4096)
            file.write(bytes(4096))
        damaged = journal.read_bytes()

        self.assertEqual(node.launch().process.wait(PATIENCE), 1)
        self.assertRegex(node.diagnostics, "is damaged: .* `mtnd backup --restore COPY`")
        self.assertEqual(journal.read_bytes(), damaged)

        self.assertIn("Restored the journal of AMR", node.mtnd("backup", "--restore", copy).out)
        node.start().wait_for_incident("CFD0000000001", "acknowledged")

    def test_the_eisec_password_comes_back_with_a_warning(self):
        node = self.node(
            "AMR", eisec={"servers": f"127.0.0.1:{free_port()}", "username": "AMBSVC1"}
        )
        node.start().stop()
        node.mtnd("eisec", "set-password", input=b"Example12\n")
        secrets = {file: file.read_bytes() for file in node.state.glob("eisec.*")}
        node.mtnd("backup", node.folder / "copy")
        shutil.rmtree(node.state)
        done = node.mtnd("backup", "--restore", node.folder / "copy", "--json")
        self.assertIn("mtnd eisec set-password", done.err)
        self.assertLessEqual({"eisec.account", "eisec.key"}, set(json.loads(done.out)["files"]))
        self.assertEqual({file: file.read_bytes() for file in secrets}, secrets)

    def test_a_node_that_never_ran_has_nothing_to_copy(self):
        node = self.node("AMR")
        node.write_config()
        done = node.mtnd("backup", node.folder / "copy")
        self.assertEqual(done.returncode, 1)
        self.assertIn("there is no journal", done.err)
        self.assertEqual([path.name for path in node.folder.iterdir()], ["mtnd.toml"])
