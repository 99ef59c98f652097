import re
from ipaddress import ip_network
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from mtnd.config import Config, ConfigError, config_from, config_warnings
from mtnd.config.changes import while_running
from mtnd.config.schema import BadKey
from tests.config.keys import every_key
from tests.properties import seeded
from tests.samples import ROOT

FOLDER = Path("/etc/mtnd")


def table(**dotted):
    """`a__b=1` is the key b in the table a."""
    whole = {"agency": "AMR"}
    for name, value in dotted.items():
        *parents, key = name.split("__")
        place = whole
        for parent in parents:
            place = place.setdefault(parent, {})
        place[key] = value
    return whole


def config(**dotted):
    return config_from(table(**dotted), FOLDER)


class GoodSettingsTests(SynchronousTestCase):
    def test_only_the_agency_is_required_and_all_else_is_off(self):
        least = config_from({"agency": "amr"}, FOLDER)
        self.assertEqual((least.agency, least.log_folder), ("AMR", FOLDER / "state/log"))
        self.assertEqual((least.api, least.server.listen, least.tls), (None, None, None))
        self.assertEqual(list(config_warnings(least)), [])

    def test_the_timers_default_to_the_specifications(self):
        timers = config().timers
        self.assertEqual((timers.redial_min, timers.redial_max, timers.idle), (10, 60, 600))

    def test_paths_are_relative_to_the_file(self):
        given = config(state_dir="s", log_dir="/var/log/x", cad__socket="unix:a\\:b.sock:mode=600")
        self.assertEqual((given.state_dir, given.log_folder), (FOLDER / "s", Path("/var/log/x")))
        self.assertEqual(str(given.cad.socket), "unix:/etc/mtnd/a\\:b.sock:mode=600")

    def test_a_peers_addresses(self):
        peer = config(
            peers__cfd__calls_from=[" 10.1.2.3", "10.1.4.0/255.255.255.0", "::ffff:10.9.0.1"],
            peers__cfd__dial="cad.cfd.example:142",
            peers__cfd__monitor=["[fd00::3]:143"],
        ).peers["CFD"]
        networks = tuple(map(ip_network, ("10.1.2.3", "10.1.4.0/24", "10.9.0.1")))
        self.assertEqual(peer.calls_from, networks)
        self.assertEqual(peer.dial, (("cad.cfd.example", 142),))
        self.assertEqual(str(peer.monitor[0]), "[fd00::3]:143")

    def test_where_a_command_reaches_the_api(self):
        for listen, address in {
            "tcp:80": "127.0.0.1:80",
            "tcp:port=80:interface=10.1.2.3": "10.1.2.3:80",
            "tcp6:80": "[::1]:80",
            "ssl:80:privateKey=k:interface=\\:\\:": "[::1]:80",
        }.items():
            self.assertEqual(str(config(api__listen=listen).api.listen.from_this_host), address)

    def test_a_site_extends_a_code_table(self):
        codes = config(codes__capabilities={"z": "Zeppelin"}).codes
        self.assertEqual(codes.describe("capabilities", "Z"), "Zeppelin")


class BadSettingsTests(SynchronousTestCase):
    def assert_refused(self, key, *cases, **others):
        """Each case is a value and some words of its refusal, which must name the key."""
        for value, words in cases:
            error = self.assertRaises(BadKey, config, **others, **{key.replace(".", "__"): value})
            self.assertEqual(error.key, key)
            self.assertIn(words, error.reason)

    def test_an_unknown_key_gets_a_suggestion(self):
        self.assert_refused("timers.idel", (5, "did you mean idle?"))
        self.assert_refused("Server", ({}, "did you mean server?"))
        self.assert_refused("file", ("x", "unknown key"))

    def test_agencies(self):
        self.assert_refused("agency", *((bad, "three letters") for bad in ("AM", "AMR\n", 123)))
        self.assert_refused("peers.FIRE", ({}, "three letters"))
        self.assert_refused("peers.cfd", ({}, "given twice"), peers__CFD={})
        self.assert_refused("peers.AMR", ({"dial": "a:1"}, "own agency"))
        self.assert_refused("peers", ([{}], "must be a table"))
        self.assertEqual(self.assertRaises(BadKey, config_from, {}, FOLDER).key, "agency")

    def test_timers(self):
        bad = (0, -1, "10", True, float("nan"), float("inf"))
        self.assert_refused("timers.idle", *((value, "seconds") for value in bad))
        self.assert_refused("timers.redial_min", (61, "above redial_max"))

    def test_plain_values(self):
        self.assert_refused("cad.mode", ("mine", "'builtin', 'external'"))
        self.assert_refused("cad.require_watcher", ("yes", "true or false"))
        self.assert_refused("timezone", *((z, "time zone") for z in ("Mars", "America", "../x")))
        self.assert_refused("state_dir", ("", "text"), ("a\0b", "text"), ("~/state", "in full"))
        self.assert_refused("codes", ({"colours": {}}, "no table is named colours"))

    def test_endpoints(self):
        self.assert_refused(
            "server.listen",
            ("142", "like tcp:142"),
            ("tcp", "needs its port"),
            ("tcp:99999", "not a port"),
            ("tcp:١٤٢", "not a port"),
            ("tcp:142:127.0.0.1", "needs a name"),
            ("tcp6:142:interface=fd00::3", "backslash"),
            ("tcp:142:iface=x", "no option iface"),
            ("tcp:142:port=143", "given twice"),
            ("tcp:142:backlog=many", "not a backlog"),
            ("tcp:142:interface=10.0.0.256", "not an IP address"),
            ("unix:mtn.sock", "must be TCP"),
            ("systemd:domain=UNIX:index=0", "must be TCP"),
            ("ssl:142:privateKey=k.pem", "tls_name"),
        )
        self.assert_refused("api.listen", ("ssl:8142", "privateKey"), ("unix:a:mode=9", "octal"))
        self.assert_refused("cad.socket", ("tcp:9000", "unix:cad.sock"))

    def test_addresses_to_dial(self):
        self.assert_refused(
            "peers.CFD.dial",
            *((bad, "HOST:PORT") for bad in ("10.1.2.3", "a:0", "a:65536", "fd00::3:142")),
            *((f"{host}:142", "neither") for host in ("10.1.2.300", "a..b", "[:::]", "x" * 64)),
        )
        self.assert_refused("peers.CFD.dial_from", ("::1", "IPv6"), peers__CFD__dial="10.1.2.3:1")

    def test_callers(self):
        self.assert_refused(
            "peers.CFD.calls_from",
            ("cad.example", "IP address"),
            ("10.1.4.5/24", "write 10.1.4.5 or 10.1.4.0/24"),
            ("10.0.0.1", "is also SOT's"),
            peers__SOT__calls_from="10.0.0.1",
        )

    def test_tls_names(self):
        self.assert_refused(
            "peers.CFD.tls_name",
            ("cfd.example", "needs a [tls] section"),
            *((bad, "DNS name") for bad in ("10.1.2.3", "*.example", "a b", "é.example")),
        )

    @settings(seeded, max_examples=400)
    @given(
        st.sampled_from(sorted(every_key(Config))),
        st.recursive(
            st.one_of(
                st.text(), st.text("tcpsl:=.\\[]/019"), st.integers(), st.floats(), st.dates()
            ),
            lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
            max_leaves=3,
        ),
    )
    def test_any_value_is_taken_or_refused_by_its_key(self, key, value):
        try:
            outcome = config(**{key.replace(".", "__"): value})
        except BadKey as error:
            self.assertEqual(error.key.split(".")[0], key.split(".")[0])
        else:
            self.assertIsInstance(outcome, Config)


class WarningTests(SynchronousTestCase):
    def warned(self, **dotted):
        return [warning.partition(":")[0] for warning in config_warnings(config(**dotted))]

    def test_timers_outside_the_specification(self):
        timers = {"redial_min": 9, "redial_max": 61, "idle": 599, "reply": 9}
        self.assertEqual(self.warned(timers=timers), [f"timers.{key}" for key in timers])

    def test_callers_with_no_port_and_a_port_with_nobody_to_see(self):
        peer = {"calls_from": "10.0.0.1", "eavesdrops_from": "10.0.0.1"}
        self.assertEqual(self.warned(peers__CFD=peer), [f"peers.CFD.{key}" for key in peer])
        self.assertEqual(self.warned(server__listen="tcp:142"), ["api"])

    def test_an_api_beyond_loopback_without_tls(self):
        for listen in ("tcp:80", "tcp6:80", "tcp:80:interface=10.0.0.1", "tcp:80:interface=cad"):
            self.assertEqual(self.warned(api__listen=listen), ["api.listen"])
        for listen in ("unix:a", "tcp:80:interface=127.0.0.2", "tcp6:80:interface=\\:\\:1"):
            self.assertEqual(self.warned(api__listen=listen), [])

    def test_an_alert_command_that_cannot_run(self):
        self.assertEqual(self.warned(alerts__command="sh -c true"), ["alerts.command"])
        self.assertEqual(self.warned(alerts__command=["sh", "-c", "true"]), [])


class WhileRunningTests(SynchronousTestCase):
    def test_keys_that_need_a_restart_are_named_and_keep_their_values(self):
        for key, value in {
            "agency": "CFD",
            "state_dir": "other",
            "log_dir": "other",
            "timezone": "Europe/London",
            "server.listen": "tcp:142",
            "server.eavesdrop": "tcp:143",
            "api.listen": "tcp:80",
            "cad.socket": "unix:cad.sock",
        }.items():
            new = config(**{key.replace(".", "__"): value}, cad__timeout=5)
            self.assertEqual(while_running(config(), new), (config(cad__timeout=5), [key]))

    def test_the_apis_certificate_may_move(self):
        old, new = (config(api__listen=f"ssl:443:privateKey={name}") for name in "ab")
        self.assertEqual(while_running(old, new), (new, []))

    def test_peers_must_suit_the_agency_that_is_running(self):
        new = config(agency="CFD", peers__AMR__dial="10.0.0.1:142")
        error = self.assertRaises(ConfigError, while_running, config(), new)
        self.assertIn("until a restart changes agency", str(error))


class ManualTests(SynchronousTestCase):
    def test_the_manual_has_a_row_for_every_key_and_no_other(self):
        page = (ROOT / "docs/configuration.md").read_text(encoding="utf-8")
        reference = page[page.index("\n## Keys") : page.index("\n## Endpoints")]
        rows = set(re.findall(r"^\| `([\w.]+)` \|", reference, re.MULTILINE))
        self.assertEqual(rows, set(every_key(Config)))
