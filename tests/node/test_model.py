"""Random traffic against a small model of the units owed, which shares no code with the fold."""

import shutil
import tempfile
from collections import Counter
from types import SimpleNamespace

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from twisted.trial.unittest import SynchronousTestCase

from tests.node.rig import ID, Rig
from tests.properties import seeded
from tests.samples import unit_status

ASSIGNMENT = 120
FLEET = {"M1": "AAM", "M2": "AAM", "B1": "BAM", "H1": "AHM", "E1": "BEN"}
# What each kind of unit suits, and then what it could serve.
USES = {"AAM": ("A", "BP"), "BAM": ("B", "AP"), "AHM": ("H", "ABP"), "BEN": ("P", "")}
WORKING = ["DI", "RG", "OS", "TR", "AD"]

wishes = {"equipment": st.sampled_from("AABHP"), "level": st.sampled_from("ABCDE")}


class Model:
    """A request is a list of places. A place is empty, or holds one run of one unit."""

    def __init__(self):
        self.requests, self.runs = [], {}
        self.closed, self.last_to_finish = False, None

    def ask(self, equipment, count):
        made = SimpleNamespace(equipment=equipment, count=count, runs=[], peak=0)
        made.forgiven, made.withdrawn, made.short_since = 0, False, None
        self.requests.append(made)
        self.closed = False

    def owed(self, request):
        return 0 if request.withdrawn else request.count - len(request.runs) - request.forgiven

    def report(self, unit_id, status):
        run = self.runs.get(unit_id)
        if run is None or (status == "DI" and run.status not in WORKING):
            run = SimpleNamespace(unit_id=unit_id, status="AA", reached=-1)
            run.earlier_requests = list(self.requests)
            self.runs[unit_id] = run
            if status in WORKING:
                run.status, self.closed = status, False
        if status not in WORKING:
            if run.status in WORKING:
                self.last_to_finish = unit_id
            run.status = status
        elif run.status in WORKING or WORKING.index(status) > run.reached:
            for request in run.earlier_requests if run.status not in WORKING else ():
                request.forgiven = 0
            self.closed = self.closed and run.status in WORKING and status != "DI"
            run.status, run.reached = status, max(run.reached, WORKING.index(status))
        self.seat_everybody()
        if run.status not in WORKING:
            self.close_if_done()

    def seat_everybody(self):
        def counts(run):
            return run.status in WORKING or run.reached >= WORKING.index("OS")

        for request in self.requests:
            request.runs = [run for run in request.runs if counts(run)]
        seated = {id(run) for request in self.requests for run in request.runs}
        for run in [run for run in self.runs.values() if counts(run) and id(run) not in seated]:
            room = [each for each in run.earlier_requests if len(each.runs) < each.count]
            suits, serves = USES[FLEET[run.unit_id]]
            serves += "AB" if run.reached >= WORKING.index("TR") else ""
            ranked = [
                each
                for wanting in (True, False)
                for codes in (suits, serves)
                for each in room
                if each.equipment in codes and bool(self.owed(each)) == wanting
            ]
            for request in ranked[:1]:
                request.runs.append(run)
                request.peak = max(request.peak, len(request.runs))
                request.forgiven = min(request.forgiven, request.count - len(request.runs))

    def close_if_done(self):
        last = self.runs.get(self.last_to_finish)
        ended = last and (last.status != "CO" or last.reached >= WORKING.index("TR"))
        working = any(run.status in WORKING for run in self.runs.values())
        if ended and not working and all(r.withdrawn or r.peak == r.count for r in self.requests):
            self.closed = True
            for request in self.requests:
                request.forgiven += self.owed(request)


class Traffic(RuleBasedStateMachine):
    seen = Counter()

    def __init__(self):
        super().__init__()
        self.folder = tempfile.mkdtemp(prefix="mtnd-")
        self.amr = Rig(self.folder, timers={"stale": 9e8})
        self.connect()
        self.model = Model()
        self.levels, self.number = [], "1"
        self.last = None

    def teardown(self):
        self.amr.crash()
        shutil.rmtree(self.folder)

    def connect(self):
        self.amr.watch()
        self.cfd = self.amr.connect("CFD", "server")

    @initialize(count=st.integers(1, 3), **wishes)
    def request(self, equipment, count, level):
        self.first = f"MI01{ID}^{equipment}|{count}||{level}^1||Elm^^2A¶"
        self.cfd.say(self.first)
        self.model.ask(equipment, count)
        self.levels.append(level)

    @precondition(lambda self: len(self.model.requests) < 4)
    @rule(count=st.integers(0, 2), **wishes)
    def ask_for_more(self, equipment, count, level):
        assert self.cfd.say(f"MI05{ID}^{equipment}|{count}||{level}¶")[-1] == f"MI02{ID}"
        self.model.ask(equipment, count)
        self.levels.append(level)

    @rule(number=st.sampled_from("123"), level=wishes["level"])
    def update(self, number, level):
        self.cfd.say(f"MI03{ID}^^{number}^^^^^01{level}01¶")
        self.number = number
        self.levels.append(level)

    @rule(
        unit_id=st.sampled_from(list(FLEET)),
        statuses=st.lists(
            st.sampled_from([*WORKING, "DI", "CO", "A1", "AA"]), min_size=1, max_size=4
        ),
    )
    def report(self, unit_id, statuses):
        self.last = unit_id, statuses
        for status in statuses:
            self.amr.send("CFD", unit_status(ID, status, unit_id, equipment=FLEET[unit_id]))
            self.model.report(unit_id, status)
            self.time_shortfalls()

    @rule(
        unit_ids=st.permutations(list(FLEET)),
        sent=st.integers(0, len(FLEET)),
        reached=st.sampled_from(WORKING),
        ending=st.sampled_from(["AA", "A1", "CO"]),
    )
    def run_a_fleet_to_the_end(self, unit_ids, sent, reached, ending):
        """Chance alone would seldom close an incident."""
        for unit_id in unit_ids[sent:]:
            self.report(unit_id, ["DI", reached])
        for unit_id in [each for each in unit_ids if each in self.model.runs]:
            self.report(unit_id, [ending])

    @rule()
    def repeat(self):
        self.cfd.say(self.first)
        if self.last:
            self.report(*self.last)

    @precondition(lambda self: len(self.model.runs) > 2)
    @rule()
    def withdraw(self):
        self.amr.settle(self.amr.node.withdraw(ID, "desk"))
        if not (self.model.closed or all(each.withdrawn for each in self.model.requests)):
            for request in self.model.requests:
                request.withdrawn = True
            self.model.close_if_done()

    @rule(seconds=st.sampled_from([1, 60, 119, 120]))
    def wait(self, seconds):
        self.amr.wait(seconds)

    @rule(down_for=st.sampled_from([0, 200]))
    def restart(self, down_for):
        before = self.amr.incident()
        self.amr.restart(down_for)
        self.connect()
        assert self.amr.incident() == before

    def time_shortfalls(self):
        for request in self.model.requests:
            since = request.short_since or self.amr.now()
            request.short_since = since if self.model.owed(request) else None

    @invariant()
    def the_node_agrees(self):
        self.time_shortfalls()
        model, incident = self.model, self.amr.incident()
        owed = sum(map(model.owed, model.requests))
        assert [r["filled"] for r in incident["requests"]] == [len(r.runs) for r in model.requests]
        assert (incident["owed"], incident["state"] == "closed") == (owed, model.closed)
        assert incident["level"] == max(self.levels)
        assert incident["request"]["address"]["number"] == self.number
        due = self.amr.now() - ASSIGNMENT
        overdue = any(r.short_since and r.short_since <= due for r in model.requests)
        alerted = bool(self.amr.alerts("no-assignment"))
        assert alerted or not overdue, "a unit is owed past its time, with no alert"
        assert owed or not alerted, "the alert stands, though nothing is owed"
        self.seen[model.closed, overdue] += 1


class ModelTests(SynchronousTestCase):
    def test_a_unit_owed_past_its_time_has_an_alert_and_a_restart_changes_nothing(self):
        run_state_machine_as_test(
            Traffic, settings=settings(seeded, max_examples=100, stateful_step_count=30)
        )
        for closed_and_overdue in ((False, False), (False, True), (True, False)):
            self.assertGreater(Traffic.seen[closed_and_overdue], 20, Traffic.seen)
