"""Installed outside the checkout, `twistd -n mtnd` and `mtnd` work."""

import ast
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from configparser import ConfigParser
from importlib.metadata import packages_distributions

from twisted.trial.unittest import SynchronousTestCase

from tests.acceptance.harness import TWISTD, AcceptanceTest, environment
from tests.samples import ROOT, request_packet
from tests.tools import require

OFFLINE = ("--no-index", "--no-deps", "--no-build-isolation")
SOURCES = ("mtnd", "twisted", "setup.cfg", "pyproject.toml", "README.md")
HIDE_EXTRAS = "import sys; sys.modules.update(psycopg=None, pdfplumber=None, pdfminer=None)"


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

    def run_in(self, folder, *command, status=0):
        done = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, env=self.variables()
        )
        self.assertEqual(done.returncode, status, done.stdout + done.stderr)
        return done.stderr if status else done.stdout

    def variables(self):
        return {name: value for name, value in environment().items() if name != "PYTHONPATH"}

    def install_and_run(self, what):
        home = self.folder / "venv"
        venv.create(home, symlinks=True)
        python = home / "bin" / "python"
        (packages,) = home.glob("lib/*/site-packages")
        # A path in a .pth file is not searched for more of them, so the checkout stays unseen.
        (packages / "borrowed.pth").write_text(f"{sysconfig.get_path('purelib')}\n{HIDE_EXTRAS}")
        self.run_in(
            self.folder,
            python,
            "-m",
            "pip",
            "install",
            *OFFLINE,
            "--no-compile",
            "--ignore-installed",
            what,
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
        own = [file.name for file in (ROOT / "mtnd/web/static").iterdir()]
        for name in (*own, "leaflet-src.esm.js", "leaflet.css"):
            self.assertTrue(node.get(f"/static/{name}"), name)
        self.assertIn("AMR: mtnd", self.mtnd("status", "--config", node.config))
        return node

    def mtnd(self, *arguments, status=0):
        return self.run_in(self.folder, self.folder / "venv/bin/mtnd", *arguments, status=status)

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
        node = self.install_and_run(wheel)

        node.stop()
        self.mtnd("log", "report", node.state / "log", "--html", "report.html")
        self.assertIn("</html>", (self.folder / "report.html").read_text())
        (self.folder / "plan.csv").write_text("Code,Send\n10D01,ALS\n")
        self.assertIn("ALS", self.mtnd("plan", "lookup", "--plan", "plan.csv", "10D01"))

        (self.folder / "plan.pdf").write_text("%PDF-1.7")
        refusal = self.mtnd("plan", "import", "plan.pdf", "-o", "out.csv", status=1)
        self.assertRegex(refusal, r"\Amtnd: .*pip install 'mtnd\[pdf\]'\n\Z")
        node.settings["cluster"] = {"node": "a", "database": f"postgresql://{node.address}/mtnd"}
        node.write_config()
        refusal = self.run_in(node.folder, *node.twistd, "-n", "mtnd", "-c", node.config, status=1)
        self.assertRegex(refusal, r"\Amtnd: .*pip install 'mtnd\[postgres\]'\n\Z")

    def test_from_a_git_url(self):
        git = [require("git"), "-c", "user.name=Test", "-c", "user.email=test@example.org"]
        for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
            self.run_in(self.source, *git, *command)
        self.install_and_run(f"git+file://{self.source}")


def canonical(requirement):
    return re.sub(r"[_.]", "-", re.match(r"[\w.-]+", requirement)[0]).lower()


def imported_by(folder):
    for file in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


class DeclarationTests(SynchronousTestCase):
    """The tests above borrow every package of this environment, so cannot see what is missing."""

    def undeclared(self, folder, *extras):
        setup = ConfigParser()
        setup.read(ROOT / "setup.cfg")
        lists = [setup["options.extras_require"][extra] for extra in extras]
        lines = "".join([setup["options"]["install_requires"], *lists]).strip().splitlines()
        declared, makers = set(map(canonical, lines)), packages_distributions()
        return {
            name
            for name in set(imported_by(folder)) - sys.stdlib_module_names - {"mtnd", "tomllib"}
            if declared.isdisjoint(map(canonical, [name, *makers.get(name, ())]))
        }

    def test_what_the_source_imports(self):
        self.assertEqual(self.undeclared("mtnd"), {"psycopg", "pdfplumber", "pdfminer"})
        self.assertEqual(self.undeclared("mtnd", "postgres", "pdf"), set())

    def test_what_the_tests_import(self):
        self.assertLessEqual(self.undeclared("tests", "test"), {"tests", "benchmarks", "fuzz"})
