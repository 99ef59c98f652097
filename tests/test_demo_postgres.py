"""Finding the PostgreSQL server that the trial cluster runs."""

import tempfile
from pathlib import Path

from twisted.trial.unittest import SynchronousTestCase

from mtnd.demo import postgres


class FindProgramsTests(SynchronousTestCase):
    def test_the_newest_version_is_chosen(self):
        with tempfile.TemporaryDirectory() as folder:
            for version in ("9.6", "14", "16"):
                Path(folder, version, "bin").mkdir(parents=True)
                for program in ("initdb", "postgres"):
                    Path(folder, version, "bin", program).touch()
            self.patch(postgres.shutil, "which", lambda name: None)
            self.patch(postgres, "_PLACES", [f"{folder.lstrip('/')}/*/bin"])
            self.assertEqual(postgres.find_programs(), Path(folder, "16", "bin"))
