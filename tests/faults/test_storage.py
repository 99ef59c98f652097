import os
import resource
import shutil
import subprocess

from twisted.trial.unittest import SkipTest

from tests.acceptance.harness import PATIENCE, wait_until
from tests.faults.county import RUDE_SOURCE, SOAK, FaultTest
from tests.samples import request, request_packet

ROUNDS = 10 if SOAK else 1


class FullDiskTests(FaultTest):
    def endure(self, fill, free):
        for number in range(ROUNDS):
            line = self.call(self.amr.port, RUDE_SOURCE)
            fill()
            wait_until(lambda: self.amr.request("GET", "/healthz").status == 503, "503")
            self.assertIn(0, [alert["id"] for alert in self.amr.alerts("storage")])
            refused = self.amr.post("/v1/messages", {"to": "MOR", "message": request()})
            self.assertEqual(refused.status, 503)
            unheard, heard = f"BAD400000{number:03}0", f"BAD400000{number:03}1"
            line.send(request_packet(unheard) + "MI90¶")
            line.socket.settimeout(1.5)
            self.assertRaises(TimeoutError, line.receive)
            line.socket.settimeout(PATIENCE)

            free()
            wait_until(lambda: self.amr.request("GET", "/healthz").status == 200, "recovery")
            line.send(request_packet(heard))
            # Neither a 02 nor a 91 comes late.
            self.assertEqual(line.receive(), f"MI02{heard}")
            self.assertEqual(self.amr.get(f"/v1/incidents/{unheard}")["state"], "undelivered")
            wait_until(lambda: not self.amr.alerts("storage"), "the alert to clear")
            self.wait_for_traffic()
            self.audit.check()
        self.assertEqual(self.amr.diagnostics.count(" is ready"), 1)
        self.report(f"{ROUNDS} full disks")

    def test_every_write_fails_the_diagnostic_log_too(self):
        if not hasattr(resource, "prlimit"):
            raise SkipTest("only Linux can limit another process's files")
        self.start_county()

        def limit(size):
            limits = (size, resource.RLIM_INFINITY)
            resource.prlimit(self.amr.process.pid, resource.RLIMIT_FSIZE, limits)

        self.endure(lambda: limit(1), lambda: limit(resource.RLIM_INFINITY))

    def test_a_file_system_that_is_really_full(self):
        disk = self.temporary_folder()
        mount = ["mount", "-t", "tmpfs", "-o", "size=96m,mode=700", "tmpfs", disk]
        if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
            raise SkipTest("this user may not mount a small file system")
        self.addCleanup(subprocess.run, ["umount", disk], check=True)
        self.start_county(state_dir=disk)
        ballast = disk / "ballast"

        def fill():
            with ballast.open("wb", buffering=0) as stream, self.assertRaises(OSError):
                while True:
                    stream.write(bytes(1 << 16))

        self.endure(fill, ballast.unlink)


class DamageTests(FaultTest):
    def test_a_damaged_journal_is_refused_and_left_as_it_is(self):
        self.start_county()
        self.wait_for_traffic(20)
        self.amr.stop()
        journal = self.amr.state / "journal.sqlite3"
        sound, kept = journal.read_bytes(), self.temporary_folder() / "state"
        shutil.copytree(self.amr.state, kept)
        for damaged in (
            self.chance.randbytes(len(sound)),
            sound[: len(sound) // 2],
            sound[:4096].ljust(len(sound), b"\0"),
            b"",
        ):
            journal.write_bytes(damaged)
            before = len(self.amr.diagnostics)
            self.assertEqual(self.amr.launch().process.wait(PATIENCE), 1)
            self.assertRegex(
                self.amr.diagnostics[before:], r"mtnd: .*journal\.sqlite3 .*mtnd backup"
            )
            self.assertEqual(journal.read_bytes(), damaged)

        shutil.rmtree(self.amr.state)
        shutil.copytree(kept, self.amr.state)
        self.amr.start()
        self.wait_for_traffic()
        self.audit.check()
