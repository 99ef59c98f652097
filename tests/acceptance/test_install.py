"""Installed outside the checkout, `twistd -n mtnd` and `mtnd` work."""

import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile

from tests.acceptance.harness import TWISTD, AcceptanceTest, environment
from tests.samples import ROOT, request_packet
from tests.tools import require

OFFLINE = ("--no-index", "--no-deps", "--no-build-isolation")
SOURCES = ("mtnd", "twisted", "setup.cfg", "pyproject.toml", "README.md")


class InstallTests(AcceptanceTest):
    """Dependencies and build tools are this environment's, so nothing is downloaded."""

    def setUp(self):
        self.folder = self.temporary_folder()
        self.source = self.folder / "source"
        self.source.mkdir()
        litter = shutil.ignore_patterns("__pycache__", "dropin.cache")
        for name in SOURCES:
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, self.source / name, ignore=litter)
            else:
                shutil.copy(ROOT / name, self.source)

    def run_in(self, folder, *command):
        done = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, env=self.variables()
        )
        self.assertEqual(done.returncode, 0, done.stdout + done.stderr)
        return done.stdout

    def variables(self):
        return {name: value for name, value in environment().items() if name != "PYTHONPATH"}

    def install_and_run(self, what):
        home = self.folder / "venv"
        venv.create(home, symlinks=True)
        python = home / "bin" / "python"
        (packages,) = home.glob("lib/*/site-packages")
        # A path in a .pth file is not searched for more of them, so the checkout stays unseen.
        (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
        self.run_in(
            self.folder, python, "-m", "pip", "install", *OFFLINE, "--ignore-installed", what
        )
        shutil.rmtree(self.source)
        where = self.run_in(self.folder, python, "-c", "import mtnd; print(mtnd.__file__)")
        self.assertTrue(where.startswith(str(packages)), where)

        node = self.node("AMR", peers={"CFD": {"calls_from": "127.0.0.1"}})
        node.twistd = [python, *TWISTD[1:]]
        node.start(env=self.variables())
        line = self.call(node.port)
        line.send(request_packet("CFD4000000001"))
        self.assertEqual(line.receive(), "MI02CFD4000000001")
        self.assertIn(b"<title>", node.get("/"))
        status = self.run_in(self.folder, home / "bin" / "mtnd", "status", "--config", node.config)
        self.assertIn("AMR: mtnd", status)

    def test_from_a_wheel_that_has_every_file(self):
        wanted = {
            str(file.relative_to(self.source))
            for package in ("mtnd", "twisted")
            for file in (self.source / package).rglob("*")
            if file.is_file()
        }
        self.run_in(self.folder, sys.executable, "-m", "pip", "wheel", *OFFLINE, self.source)
        (wheel,) = self.folder.glob("*.whl")
        with zipfile.ZipFile(wheel) as archive:
            self.assertEqual({n for n in archive.namelist() if ".dist-info/" not in n}, wanted)
        self.install_and_run(wheel)

    def test_from_a_git_url(self):
        git = [require("git"), "-c", "user.name=Test", "-c", "user.email=test@example.org"]
        for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
            self.run_in(self.source, *git, *command)
        self.install_and_run(f"git+file://{self.source}")
