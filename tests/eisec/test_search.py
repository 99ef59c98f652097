"""Searches for a run that locks or bars the account, or that needlessly leaves it logged off.

`Annex` is BT's side, written from the annex alone: it shares no code with the client or the
simulator. Where the annex is silent it takes the worse reading, so a reset clears no count.
"""

import os
import random
from collections import Counter, deque
from itertools import product
from typing import NamedTuple

from attrs import evolve
from twisted.internet.defer import maybeDeferred
from twisted.internet.error import ConnectionRefusedError
from twisted.internet.task import Clock, deferLater
from twisted.python.failure import Failure

from mtnd.config.addresses import HostPort
from mtnd.config.eisec import EisecSettings
from mtnd.eisec.account import Account, Change
from mtnd.eisec.client import Client
from mtnd.eisec.lookups import Unavailable
from mtnd.eisec.vault import Vault
from tests.eisec.rig import PASSWORD, USERNAME, Wire, run_clock
from tests.node.rig import START, NodeTest

SOAK = bool(os.environ.get("MTND_SOAK"))
SEEDS = range(1000 if SOAK else 20)


class Annex(NamedTuple):
    password: str = PASSWORD
    # What a server that has not heard of the last change still has.
    former: str | None = None
    failures: int = 0
    expired: bool = False
    grace: int = 3

    @property
    def lost(self):
        return self.failures >= 3 or self.grace == 0

    def log_on(self, password, behind=False):
        if password != ((behind and self.former) or self.password):
            return self._replace(failures=self.failures + 1), "LJ1"
        if self.expired:
            return self._replace(failures=0, grace=self.grace - 1), f"LG{self.grace - 1}"
        return self._replace(failures=0), "LA"

    def change(self, old, new):
        if old != self.password:
            return self, "PJ1"
        return self._replace(password=new, former=old, expired=False, grace=3), "PA"

    def reset(self, password):
        return self._replace(password=password, former=None, expired=False, grace=3)


def hear(account, before, answer):
    if answer.startswith("LJ"):
        return account.after_refusal(before, answer[2], "a", START)
    return account.after_logon(before, int(answer[2]) if answer[2:] else None, START)


class State(NamedTuple):
    account: Account
    bt: Annex
    up: bool = False
    changes: int = 0
    # The times that BT or an operator has set a password.
    settings: int = 0


def operator_acts(state):
    """An operator who stops at a warning: one who goes on is beyond any rule."""
    account = state.account
    typed = [account.replaced(each, START) for each in (state.bt.password, "Mistaken9")]
    for new in (account.release(), *typed):
        if state.settings < 2 and not new.risk:
            yield state._replace(account=new, settings=state.settings + 1)


def logons(state):
    before = state.account
    charged = state._replace(account=before.logging_on())
    for during in (charged, *operator_acts(charged)):
        # Never read; then refused for a passing fault.
        yield during
        yield during._replace(account=hear(during.account, before, "LJ3"))
        for behind in (False, True):
            bt, answer = state.bt.log_on(before.password_to_try, behind)
            # Read, but the answer is lost or the node dies; then heard.
            yield during._replace(bt=bt)
            up = state.up or not answer.startswith("LJ")
            yield during._replace(bt=bt, account=hear(during.account, before, answer), up=up)


def changes(state):
    before = state.account
    new = before.shelved.password if before.shelved else f"Generated{state.changes}"
    change = Change(new, START)
    sent = state._replace(account=before.changing_to(change, "a"), changes=state.changes + 1)
    bt, answer = state.bt.change(before.password, new)
    yield sent
    yield sent._replace(bt=bt)
    yield sent._replace(account=sent.account.after_change_undone(before))
    if answer == "PA":
        yield sent._replace(bt=bt, account=sent.account.after_change(change, START))


def successors(state):
    """Any logon or change that the account allows, at any time: more than the rules would send."""
    account, bt = state.account, state.bt
    if not account.obstacle:
        yield from logons(state)
    if state.up and state.changes < 2 and not (account.hold or account.change):
        yield from changes(state)
    yield from operator_acts(state)
    yield state._replace(up=False)
    yield state._replace(account=evolve(account, pause_until=0, excused_until=0))
    yield state._replace(bt=bt._replace(former=None))
    yield state._replace(bt=bt._replace(expired=True, former=None))
    if not state.settings:
        yield state._replace(bt=bt.reset("Reset4you"), settings=1)


def logs_on(account, bt):
    while not account.obstacle:
        bt, answer = bt.log_on(account.password_to_try)
        account = hear(account.logging_on(), account, answer)
        if not answer.startswith("LJ"):
            return True
    return False


class ExhaustiveTests(NodeTest):
    def test_in_every_reachable_state_the_account_is_safe_and_can_log_on(self):
        first = State(Account(username=USERNAME, password=PASSWORD, changed=START), Annex())
        came_from, queue, met = {first: None}, deque([first]), Counter()

        def check(holds, what, state):
            path = []
            while not holds and state:
                path.insert(0, state)
                state = came_from[state]
            self.assertTrue(holds, "\n".join([what, *map(str, path)]))
            met[what] += 1

        while queue:
            state = queue.popleft()
            account, bt = state.account, state.bt
            check(not bt.lost, "neither locked nor barred", state)
            if not state.settings:
                kept = [
                    each.password for each in (account, account.change, account.shelved) if each
                ]
                check(bt.password in kept, "the password is kept", state)
                if not (account.failures or account.hold or bt.expired or account.grace_left):
                    check(logs_on(account, bt), "it logs on unaided", state)
            check(logs_on(account.replaced(bt.password, START), bt), "it can be put right", state)
            for successor in successors(state):
                if successor not in came_from:
                    came_from[successor] = state
                    queue.append(successor)
        self.assertEqual(len(met), 4)
        self.assertEqual(max(state.bt.failures for state in came_from), 2)
        self.assertEqual(min(state.bt.grace for state in came_from), 1)
        if SOAK:
            print(f"{len(came_from)} states", end=" ")


class MemoryStore:
    def __init__(self, clock):
        self.clock, self.sealed, self.delay = clock, None, 0

    async def load(self):
        return self.sealed

    async def replace(self, old, new, keep_old=False):
        await deferLater(self.clock, self.delay)
        if stored := self.sealed == old:
            self.sealed = new
        return stored


class Server:
    """`mode` is how it treats a connection, and `changes` how it treats a change of password.

    hung: reads nothing. mute: acts, and answers nothing. no-logon: answers all but a logon, which
    it counts. cut: counts a logon and closes. busy: refuses a logon for a passing fault.
    """

    def __init__(self, world):
        self.world, self.clock = world, world.clock
        self.mode, self.delay, self.changes, self.lag = "works", 0, "works", 0
        self.session = None
        self.wires = []

    def accept(self, factory):
        if self.mode == "down":
            factory.clientConnectionFailed(None, Failure(ConnectionRefusedError()))
        else:
            self.wires.append(Wire(self, factory))

    def hang_up(self):
        wires, self.wires = self.wires, []
        for wire in wires:
            wire.abortConnection()

    def receive(self, wire, body):
        if self.mode in ("hung", "down"):
            return
        logon = body.startswith("LR")
        answer = self.log_on(wire, body[10:].strip()) if logon else self.answer(wire, body)
        if self.mode == "cut" and logon:
            wire.abortConnection()
        elif answer and self.mode != "mute" and not (logon and self.mode == "no-logon"):
            self.clock.callLater(self.delay if logon or answer == "QN0007" else 0, wire.say, answer)

    def log_on(self, wire, password):
        if self.mode == "busy":
            return "LJ3"
        world = self.world
        behind = world.changed_by is not self and self.clock.seconds() < world.changed_at + self.lag
        world.bt, answer = world.bt.log_on(password, behind)
        world.test.assertFalse(world.bt.lost, world)
        if not answer.startswith("LJ"):
            if self.session:
                self.session.abortConnection()
            self.session = wire
        return answer

    def answer(self, wire, body):
        if not body.startswith("PC"):
            return {"TS": "TA", "PO": "PO", "LO": "LO", "NQ": "QN0007"}[body[:2]]
        if self.changes in ("PJ1", "PJ2", "PJ3", "PJ4", None):
            return self.changes
        world = self.world
        world.bt, answer = world.bt.change(body[2:26].strip(), body[26:].strip())
        world.changed_by, world.changed_at = self, self.clock.seconds()
        return answer if self.changes == "works" else None


class World:
    """The real client, from its sockets to its store. It is its own reporter."""

    def __init__(self, test, count, seed=0):
        self.test, self.seed, self.clock = test, seed, Clock()
        # For the jitter of redialling.
        test.addCleanup(random.setstate, random.getstate())
        random.seed(seed)
        self.bt, self.changed_by, self.changed_at = Annex(), None, 0
        self.servers = [Server(self) for _ in range(count)]
        self.clock.connectTCP = lambda host, port, factory, *unused: self.clock.callLater(
            0, self.servers[port].accept, factory
        )
        addresses = tuple(HostPort("127.0.0.1", port) for port in range(count))
        self.vault = Vault(test.folder, EisecSettings(addresses, USERNAME), maybeDeferred)
        self.vault.ensure_key()
        self.store = MemoryStore(self.clock)
        self.write(Account(username=USERNAME, password=PASSWORD, changed=START))
        self.notes = []

    def __str__(self):
        return "\n".join([f"seed {self.seed}: {self.bt} {self.stored}", *self.notes[-25:]])

    def note(self, text):
        self.notes.append(f"{self.clock.seconds():.1f} {text}")

    def trouble(self, topic, text):
        self.troubles[topic] = text

    @property
    def alert(self):
        return self.troubles.get("logon") or self.troubles.get("password")

    @property
    def stored(self):
        return self.test.successResultOf(self.vault.unseal(self.store.sealed))

    def write(self, account):
        self.store.sealed = self.test.successResultOf(self.vault.seal(account))

    def set_password(self, password):
        """Unless it would bring a warning."""
        new = self.stored.replaced(password, START)
        if not new.risk:
            self.write(new)
        return not new.risk

    def start(self):
        """As after kill -9, if it was running."""
        for server in self.servers:
            for wire in server.wires:
                wire.open = False
        for timer in self.clock.getDelayedCalls()[:]:
            timer.cancel()
        self.troubles = {}
        self.client = Client(
            self.clock, lambda: START + self.clock.seconds(), self.store, self.vault, self
        )
        self.client.resume(self.vault)

    def states(self):
        return [link["state"] for link in self.client.status()]

    def wait(self, seconds):
        run_clock(self.clock, seconds)

    def wait_for(self, holds, seconds):
        for _ in range(seconds):
            if holds(self.states()):
                return
            self.wait(1)
        self.test.fail(f"{self.states()} after {seconds} s\n{self}")

    def change_password(self):
        asked = self.client.logons.change_password()
        asked.addErrback(lambda failure: failure.trap(Unavailable))

    def mend(self):
        for server in self.servers:
            server.mode, server.delay, server.changes, server.lag = "works", 0, "works", 0


def one_up(states):
    return "logged-on" in states


def all_up(states):
    return set(states) == {"logged-on"}


class ClientTests(NodeTest):
    def setUp(self):
        self.folder = self.temporary_folder()

    def pair(self, mode, delay, silent_first):
        world = World(self, 2)
        silent, slow = world.servers[:: 1 if silent_first else -1]
        silent.mode, slow.delay = mode, delay
        return world, slow

    def pairs(self):
        orders = True, False
        yield from product(("hung", "mute"), (0, 5, 15), orders)
        # These answer a probe, so they get the second logon if the slow server is given up.
        yield from product(("no-logon", "cut"), (0, 5, 9), orders)

    def test_a_slow_refusal_beside_a_silent_server_is_a_hold_after_two_failures_at_most(self):
        for case in self.pairs():
            world, _ = self.pair(*case)
            world.write(evolve(world.stored, proven=True, confirmed=True))
            world.bt = world.bt.reset("Reset4you")
            world.start()
            world.wait_for(lambda states: states == ["held", "held"], 70)
            world.start()
            world.wait(10)
            self.assertIn("set-password", world.alert)

    def test_a_slow_server_beside_a_silent_one_is_logged_on_and_again_when_its_link_drops(self):
        for case in self.pairs():
            world, slow = self.pair(*case)
            world.start()
            world.wait_for(one_up, 15 + 3 * slow.delay)
            world.wait(40)
            slow.hang_up()
            world.wait(1)
            world.wait_for(one_up, 80)

    def test_failing_changes_leave_one_grace_logon_however_often_links_drop(self):
        for count, changes in product((1, 2, 3), ("PJ1", "PJ2", "PJ3", "PJ4", None)):
            world = World(self, count)
            world.bt = world.bt._replace(expired=True)
            for server in world.servers:
                server.changes = changes
            world.start()
            for _ in range(5):
                world.wait(15)
                for server in world.servers:
                    server.hang_up()
            world.start()
            world.wait(10)
            self.assertEqual((world.bt.grace, set(world.states())), (1, {"held"}), world)
            world.mend()
            world.bt = world.bt._replace(grace=2)
            world.write(world.stored.release())
            world.wait_for(all_up, 60)

    def test_a_good_password_logs_on_unaided_whenever_a_server_works(self):
        """All but one server fail for a while, or all do. Then they come back, one by one."""
        for seed in SEEDS:
            chance = random.Random(seed)
            world = World(self, chance.randint(1, 4), seed)
            world.start()
            for _ in range(2):
                for server in world.servers:
                    server.mode = chance.choice(["hung", "hung", "mute", "down", "busy", "works"])
                    server.delay = chance.choice([0, 0, 1, 5, 15] if server.mode != "busy" else [0])
                    server.lag = chance.choice([0, 4])
                    if server.mode != "works" or chance.random() < 0.5:
                        server.hang_up()
                world.wait(chance.choice([20, 100]))
                for server in chance.sample(world.servers, len(world.servers)):
                    server.mode = "works"
                    world.wait_for(one_up, 150)
                    if chance.random() < 0.3:
                        world.change_password()
                    world.wait(chance.choice([0, 10]))
                world.wait_for(all_up, 1200)
                # Or the next faults could fall between a probe and its logon.
                world.wait(60)
                self.assertIsNone(world.alert, world)

    def test_no_run_of_faults_loses_the_account_or_leaves_it_off_without_a_word(self):
        ends = Counter()
        for seed in SEEDS:
            chance = random.Random(seed)
            world = World(self, chance.randint(1, 3), seed)
            world.start()
            for _ in range(30):
                self.misbehave(world, chance)
                world.wait(chance.choice([0, 0.21, 0.3, 1, 4, 8, 25]))
            world.mend()
            world.wait_for(lambda states, w=world: all_up(states) or w.alert, 1200)
            ends[bool(world.alert)] += 1
            if world.set_password(world.bt.password):
                world.wait(1)
                world.wait_for(one_up, 100)
        self.assertEqual(set(ends), {True, False})

    def misbehave(self, world, chance):
        server, roll = chance.choice(world.servers), chance.random()
        if roll < 0.25:
            modes = ["hung", "mute", "no-logon", "cut", "down", "busy", *["works"] * 8]
            server.mode, server.delay = chance.choice(modes), chance.choice([0, 0, 0.5, 5, 9, 70])
        elif roll < 0.35:
            server.changes = chance.choice(["PJ1", "PJ2", "PJ3", "PJ4", None, "unheard", "works"])
            server.lag = chance.choice([0, 4, 15])
        elif roll < 0.55:
            server.hang_up()
        elif roll < 0.7:
            world.change_password()
        elif roll < 0.82:
            world.store.delay = chance.choice([0, 0.1, 1])
            world.start()
        elif roll < 0.86:
            world.bt = world.bt._replace(expired=True, former=None)
        elif roll < 0.88:
            world.bt = world.bt.reset(f"Reset{chance.randrange(10**6)}")
        else:
            world.set_password(chance.choice([world.bt.password, world.bt.password, "Mistaken9"]))
