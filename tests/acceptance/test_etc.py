"""The sample configurations and service files."""

import grp
import json
import os
import pwd
import re
import shlex
import signal
import subprocess
import sys

from mtnd.compat import tomllib
from mtnd.config import config_from
from tests.acceptance.harness import (
    MTND,
    PATIENCE,
    TWISTD,
    AcceptanceTest,
    environment,
    run_mtnd,
    wait_until,
)
from tests.samples import ROOT
from tests.tools import require

ETC = ROOT / "etc"
SAMPLES = [ETC / f"{name}.toml" for name in ("requestor", "provider", "monitor", "eisec", "eido")]


class InstalledTest(AcceptanceTest):
    def programs(self):
        """A folder like /opt/mtnd/bin."""
        folder = self.temporary_folder()
        for name, command in (("twistd", TWISTD), ("mtnd", MTND)):
            (folder / name).write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
            (folder / name).chmod(0o755)
        return folder


class SampleTests(AcceptanceTest):
    def test_each_passes_check_config_without_a_warning(self):
        for sample in SAMPLES:
            done = run_mtnd("check-config", "--json", sample)
            self.assertEqual(done.returncode, 0, done.err)
            self.assertEqual(json.loads(done.out)["warnings"], [])

    def test_the_lines_that_are_commented_out_are_good_too(self):
        for sample in SAMPLES:
            whole = re.sub(r"(?m)^# (?=\[\w+\]$|\w+ = )", "", sample.read_text())
            config = config_from(tomllib.loads(whole), ETC)
            self.assertTrue(config.tls or config.alerts.command)


class UnitTests(InstalledTest):
    def analyze(self, *arguments):
        unit = self.temporary_folder() / "mtnd.service"
        text = (ETC / unit.name).read_text()
        unit.write_text(text.replace("/opt/mtnd/bin", str(self.programs())))
        command = [require("systemd-analyze"), *arguments, unit]
        return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)

    def test_systemd_finds_no_fault(self):
        done = self.analyze("verify")
        self.assertEqual(done.returncode, 0, done.stderr)
        self.assertNotIn("mtnd.service", done.stderr)

    def test_systemd_rates_its_exposure_at_2_5_or_less(self):
        done = self.analyze("security", "--offline=true", "--threshold=25")
        if "unrecognized option" in done.stderr:
            self.skipTest("this systemd is too old to rate a file")
        self.assertEqual(done.returncode, 0, done.stdout + done.stderr)


class InitScriptTests(InstalledTest):
    def setUp(self):
        require("ps")
        if os.access("/etc/default/mtnd", os.R_OK):
            self.skipTest("/etc/default/mtnd would point the script at this host's real node")
        self.amr = self.node("AMR", peers={"CFD": {"calls_from": "127.0.0.1"}})
        self.amr.folder.chmod(0o755)
        self.amr.write_config()
        self.amr.config.chmod(0o644)
        self.user = pwd.getpwuid(os.geteuid()) if os.geteuid() else pwd.getpwnam("nobody")
        self.pid_file, self.log = self.amr.folder / "mtnd.pid", self.amr.folder / "twistd.out"
        self.variables = environment(
            MTND_BIN=str(self.programs()),
            MTND_CONFIG=str(self.amr.config),
            MTND_USER=self.user.pw_name,
            MTND_PIDFILE=str(self.pid_file),
            MTND_LOGFILE=str(self.log),
        )
        self.addCleanup(self.script, "stop")

    def script(self, action):
        self.done = subprocess.run(
            [ETC / "mtnd.init", action],
            env=self.variables,
            capture_output=True,
            text=True,
            timeout=3 * PATIENCE,
        )
        return self.done.returncode

    def test_start_status_reload_and_stop(self):
        self.assertEqual([self.script(a) for a in ("status", "reload", "dance")], [3, 7, 2])
        self.assertEqual(self.script("start"), 0, self.done.stderr)
        pid = self.pid_file.read_text()
        line = self.call(self.amr.port)
        self.assertEqual([self.script(a) for a in ("start", "status", "reload")], [0, 0, 0])
        wait_until(lambda: "were reloaded" in self.amr.diagnostics, "the reload")
        self.amr.config.write_text("agency = 1")
        self.assertEqual(self.script("restart"), 6)
        self.assertIn("an agency code is", self.done.stderr)
        line.send("MI90¶")
        self.assertEqual((line.receive(), self.pid_file.read_text()), ("MI91", pid))
        self.assertEqual([self.script(a) for a in ("stop", "status", "stop")], [0, 3, 0])
        self.assertIn("shutdown complete", self.amr.log_records("s")[-1])
        self.assertEqual(self.log.stat().st_uid, self.user.pw_uid)
        self.assertNotIn("Traceback", self.amr.diagnostics)

    def test_the_logrotate_sample_gives_it_a_new_file(self):
        logrotate = require("logrotate", "/usr/sbin/logrotate")
        group = grp.getgrgid(self.user.pw_gid).gr_name
        sample = (ETC / "mtnd.logrotate").read_text().replace("/var/log/mtnd.log", str(self.log))
        sample = sample.replace("/etc/init.d/mtnd", str(ETC / "mtnd.init"))
        rules = self.amr.folder / "rules"
        rules.write_text(sample.replace("640 mtnd mtnd", f"640 {self.user.pw_name} {group}"))
        rules.chmod(0o644)
        self.assertEqual(self.script("start"), 0, self.done.stderr)
        wait_until(lambda: "is ready" in self.amr.diagnostics, "the start")
        command = [logrotate, "--force", "--state", self.amr.folder / "rotated", rules]
        subprocess.run(command, env=self.variables, check=True, timeout=PATIENCE)
        wait_until(lambda: "were reloaded" in self.amr.diagnostics, "a line in the new file")
        self.assertNotIn("is ready", self.amr.diagnostics)
        self.assertIn("is ready", self.log.with_suffix(".out.1").read_text())

    def test_a_pid_that_has_passed_to_another_program_is_left_alone(self):
        with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as other:
            self.pid_file.write_text(str(other.pid))
            statuses = [self.script(action) for action in ("status", "stop")]
            other.kill()
        self.assertEqual((statuses, other.returncode), ([1, 0], -signal.SIGKILL))
