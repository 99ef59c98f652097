"""The simulator, spoken to in bytes that are written by hand."""

from twisted.internet.task import Clock
from twisted.internet.testing import StringTransport

from mtnd.config import ConfigError
from mtnd.eisec.account import DAY
from mtnd.eisec.answers import read_location
from mtnd.eisec.pdu import decode
from mtnd.eisec.simulator import Simulator, load_callers
from tests.eisec.wire import found, frame
from tests.node.rig import NodeTest


def logon(password="Simulate1"):
    return f"LRambsvc1 {password:24}"


def query(number, request="01"):
    return f"NQ{request}TN{number:20}"


class Call:
    def __init__(self, server):
        self.transport = StringTransport()
        self.session = server.buildProtocol(None)
        self.session.makeConnection(self.transport)

    def say(self, *bodies):
        for body in bodies:
            self.session.dataReceived(frame(body) if isinstance(body, str) else body)
        frames = self.transport.value().split(b"\x03")[:-1]
        self.transport.clear()
        return [each[5:].decode() for each in frames]


class SimulatorTests(NodeTest):
    def setUp(self):
        self.clock = Clock()
        self.bt = Simulator(self.clock)

    def call(self):
        return Call(self.bt.server())

    def logged_on(self):
        call = self.call()
        self.assertEqual(call.say(logon()), ["LA"])
        return call

    def test_three_failures_in_a_row_lock_the_account_on_every_server(self):
        passwords = ["wrong1", "wrong1", "Simulate1", "wrong1", "wrong1", "wrong1", "Simulate1"]
        answers = [self.call().say(logon(password))[0] for password in passwords]
        self.assertEqual(answers, ["LJ1", "LJ1", "LA", "LJ1", "LJ1", "LJ1", "LJ5"])
        self.assertEqual((self.bt.failed_logons, self.bt.locked), (5, True))

    def test_thirty_days_without_a_logon_lock_it(self):
        self.clock.advance(31 * DAY)
        self.assertEqual(self.call().say(logon()), ["LJ5"])

    def test_an_expired_password_has_three_grace_logons(self):
        self.bt = Simulator(self.clock, expired=True)
        self.assertEqual(
            [self.call().say(logon())[0] for _ in range(4)], ["LG2", "LG1", "LG0", "LJ4"]
        )

    def test_the_number_of_grace_logons_can_be_set(self):
        self.bt = Simulator(self.clock, expired=True, grace_logons=1)
        self.assertEqual([self.call().say(logon())[0] for _ in range(2)], ["LG0", "LJ4"])

    def test_changes_can_fail_in_three_ways(self):
        for changes, outcome in {
            "refuse": (["PJ4"], "Simulate1"),
            "ignore": ([], "Simulate1"),
            "unanswered": ([], "Candle7"),
        }.items():
            self.bt = Simulator(self.clock, changes=changes)
            answers = self.logged_on().say(f"PC{'Simulate1':24}{'Candle7':24}")
            self.assertEqual((answers, self.bt.password), outcome)

    def test_a_slow_logon_delays_nothing_else(self):
        self.bt.logon_delay = 5
        call = self.call()
        self.assertEqual(call.say(logon()), [])
        self.clock.advance(5)
        self.assertEqual(call.say("PO"), ["LA", "PO"])

    def test_a_silent_server_counts_a_logon_and_answers_nothing(self):
        for request in (logon("wrong1"), logon(), query("1")):
            call = Call(self.bt.server(silent=True))
            self.assertEqual((call.say(request), call.transport.disconnecting), ([], False))
        self.assertEqual(self.bt.failed_logons, 1)

    def test_a_callers_answers_can_come_out_of_order(self):
        call, times = self.logged_on(), []
        for _ in range(2):
            times.append(read_location(decode(frame(call.say(query("7700900011"))[0])).fields).time)
            self.clock.advance(2)
        self.assertEqual(times, [0, -598])

    def test_a_change_follows_the_rules_and_ends_the_expiry(self):
        self.bt = Simulator(self.clock, expired=True)
        pairs = [
            ("wrong1", "Candle7"),
            ("Simulate1", "nodigit"),
            ("Simulate1", "Candle7"),
            ("Candle7", "Simulate1"),
        ]
        answers = self.call().say(logon(), *(f"PC{old:24}{new:24}" for old, new in pairs))
        self.assertEqual(answers, ["LG2", "PJ1", "PJ1", "PA", "PJ2"])
        self.assertEqual(self.call().say(logon("Candle7")), ["LA"])

    def test_anything_before_a_logon_closes_the_connection(self):
        for request, answers in ((query("1"), ["QN0107"]), ("PC", ["PJ3"]), ("PO", [])):
            call = self.call()
            self.assertEqual(call.say(request, logon()), answers)
            self.assertTrue(call.transport.disconnecting)

    def test_a_second_logon_to_a_server_ends_the_first(self):
        server = self.bt.server()
        first, second = Call(server), Call(server)
        self.assertEqual(first.say(logon()) + second.say(logon()), ["LA", "LA"])
        self.assertEqual(
            (first.transport.disconnecting, second.transport.disconnecting), (True, False)
        )

    def test_the_link_timeout(self):
        call = self.logged_on()
        self.assertEqual(call.say("TS36001", "TS10   "), ["TJ", "TA"])
        self.clock.advance(9)
        self.assertEqual(call.say("PO"), ["PO"])
        self.clock.advance(9)
        self.assertFalse(call.transport.disconnecting)
        self.clock.advance(1)
        self.assertTrue(call.transport.disconnecting)

    def test_faulty_requests(self):
        answers = self.logged_on().say(
            query("1"), b"\x020009PO\x03", "ZZ", "NQ01XX000", "NQ\xff\xb2", "LO"
        )
        self.assertEqual(answers, ["QN0101", "QN0004", "QN0005", "QN0106", "QN0004", "LO"])

    def test_with_a_delay_queries_can_clash_and_crowd(self):
        call = self.logged_on()
        self.bt.delay = 1
        self.assertEqual(call.say(*(query("1", f"{n:02}") for n in (*range(21), 0))), [])
        self.clock.advance(1)
        self.assertEqual(call.say()[-3:], ["QN1901", "QN2008", "QN0003"])

    def test_a_mobiles_fix_improves(self):
        call = self.logged_on()
        searching = "*MOB* EE       ,99,19700101010000,1 ,Searching      ,2"
        self.assertEqual(call.say(query("7700900005")), [found("01", "7700900005", searching)])
        self.clock.advance(5)
        fix = (
            "*MOB* EE       ,99,19700101010005,0 ,Data Available",
            "430112    ,433641    ,9     ,9",
            "95 ,0     ,OSGB36 ,+41  ,180,1",
        )
        self.assertEqual(call.say(query("7700900005")), [found("01", "7700900005", *fix)])

    def test_the_samples_cover_every_kind_of_answer(self):
        call, seen = self.logged_on(), set()
        for number in load_callers():
            location = read_location(decode(frame(call.say(query(number))[0])).fields)
            seen |= {
                location.kind,
                location.status,
                *location.flags,
                location.grid and location.grid.system,
            }
        self.assertEqual(
            seen - {None},
            {"fixed", "mobile", "telematics", "ecall", "available", "searching", "unsupported"}
            | {"extension", "pico-cell", "underground", "call-operator", "OSGB36", "IRG", "WGS84"},
        )

    def test_a_bad_file_of_callers_names_its_fault(self):
        file = self.temporary_folder() / "callers.toml"
        for text, fault in (
            ('["0163"]\nnmae = "A"', "0163.nmae: unknown key"),
            ('["0163"]\nx = 5', "0163.kind"),
            ('["0163"]\nname = "É"', "ASCII"),
            ('["0163"]\nkind = "mobile"\nsemi_major = 1234567', "longer than 6"),
            ('["0163"]\n["163"]', "twice"),
            ("[nobody]", "telephone number"),
            ("#" * 2**21, "larger than"),
        ):
            file.write_text(text, "utf-8")
            self.assertIn(fault, str(self.assertRaises(ConfigError, load_callers, file)))
