"""Into a cluster and out again."""

import shutil

from tests.acceptance.harness import PATIENCE, wait_until
from tests.cluster.rig import ClusterTest, alerts
from tests.release.test_first import upgraded
from tests.storage.support import contents

STATE = ("/v1/incidents?state=all", "/v1/units")


def lasting(files):
    return {
        name: data for name, data in files.items() if not name.endswith(("lock", "-shm", "-wal"))
    }


class ImportTests(ClusterTest):
    def first_release(self):
        node = upgraded(self, cluster=self.settings("a"))
        node.name = "a"
        node.write_config()
        return node

    def test_a_first_release_node_moves_in_and_is_as_it_would_be_on_sqlite(self):
        a, alone = self.first_release(), upgraded(self).start()
        self.assertEqual(a.launch().process.wait(PATIENCE), 1)
        self.assertIn("run `mtnd cluster import`", a.diagnostics)
        done = a.mtnd("cluster", "import")
        self.assertEqual(done.returncode, 0, done.err)
        self.assertIn("no journal left to move in", a.mtnd("cluster", "import").err)
        [(imported,)] = self.rows("SELECT count(*) FROM mtnd.events")
        self.assertIn(f"Imported {imported} events", done.out)
        a.start()
        self.assertEqual(a.events()[:imported], alone.events()[:imported])
        ids = [[each["id"] for each in node.get(STATE[0])["incidents"]] for node in (a, alone)]
        self.assertEqual(*ids)
        self.assertEqual(a.get(STATE[1]), alone.get(STATE[1]))
        self.assertEqual(*(node.mtnd("token", "list").out.split()[:3] for node in (a, alone)))
        names = {name for (name,) in self.rows("SELECT name FROM mtnd.tokens")}
        self.assertGreater(names, {"admin@a"})
        wait_until(lambda: a.get(f"{STATE[0]}&q={ids[0][0]}")["incidents"])
        b = self.member("b").start()
        wait_until(lambda: b.log_records("s") == a.log_records("s"))

    def test_an_import_that_fails_at_its_last_step_leaves_both_sides_as_they_were(self):
        a = self.first_release()
        (a.state / "tokens.json").write_text("{")
        before = contents(a.state)
        self.assertIn("cannot read the tokens", a.mtnd("cluster", "import").err)
        self.assertEqual(self.rows("SELECT 1 FROM pg_namespace WHERE nspname = 'mtnd'"), [])
        self.assertEqual(lasting(contents(a.state)), lasting(before))

    def test_a_journal_is_not_imported_into_a_database_in_use_nor_passed_over_in_silence(self):
        self.member("b").start()
        a = self.first_release()
        self.assertIn("import into a new database", a.mtnd("cluster", "import").err)
        a.start()
        wait_until(lambda: "journal.sqlite3 is not used" in a.diagnostics)

    def test_a_running_node_is_not_imported(self):
        a = self.provider()
        a.settings["cluster"] = self.settings("a")
        a.write_config()
        self.assertIn("in use by another mtnd", a.mtnd("cluster", "import").err)


class BackupTests(ClusterTest):
    def test_a_backup_from_the_standby_starts_a_single_node_or_a_new_cluster(self):
        eisec = {"servers": ["127.0.0.1:9"], "username": "AMBSVC1"}
        a, b = self.member("a").start(), self.member("b", eisec=eisec).start()
        self.set_password(b)
        cad = a.mtnd("token", "create", "cad").out.strip()
        self.acknowledged(a, "CFD4000000001")
        events, copy = a.events(), self.temporary_folder() / "copy"
        done = b.mtnd("backup", copy)
        self.assertEqual(done.returncode, 0, done.err)
        [(account,)] = self.rows("SELECT sealed FROM mtnd.secrets")

        single = self.node("AMR")
        shutil.copytree(copy, single.state)
        self.database = self.server.new_database()
        c = self.member("c")
        for command in (("backup", "--restore", copy), ("cluster", "import")):
            done = c.mtnd(*command)
            self.assertEqual(done.returncode, 0, done.err)
        self.assertIn(" events, 1 incident and 2 tokens", done.out)
        self.assertEqual(self.rows("SELECT sealed FROM mtnd.secrets"), [(account,)])
        for node in (single.start(), c.start()):
            self.assertEqual(node.events()[: len(events)], events)
            self.assertEqual(
                node.request("GET", "/v1/incidents/CFD4000000001", token=cad).status, 200
            )
            wait_until(lambda node=node: alerts(node, "restored"))
            self.assertEqual(sum("MI02CFD4000000001" in r for r in node.log_records("s")), 1)
