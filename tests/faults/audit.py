"""What must be true after any fault."""

import os
from collections import Counter

from tests.acceptance.harness import wait_until
from tests.faults.load import fingerprint
from tests.samples import shown


class Audit:
    """Traffic goes on meanwhile, so each check takes what the outside had seen before it began."""

    def __init__(self, node, callers, cad, provider, follower):
        self._node, self._callers = node, callers
        self._cad, self._provider, self._follower = cad, provider, follower
        self._events = []
        self._journalled, self._logged = Counter(), Counter()
        self._log = b""

    def check(self):
        for actor in (*self._callers, self._cad, self._provider, self._follower):
            if actor.fault:
                raise actor.fault
        acknowledged = [each for caller in self._callers for each in list(caller.acknowledged)]
        self._read_journal()
        self._check_acknowledged(acknowledged)
        self._check_ids()
        self._check_stream()

    def _read_journal(self):
        last = self._node.get("/v1/status")["seq"]
        assert last >= len(self._events), "the journal has lost events"
        while len(self._events) < last:
            for event in self._node.get(f"/v1/events?after={len(self._events)}")["events"]:
                self._events.append(fingerprint(event))
                assert event["seq"] == len(self._events), f"a gap before event {event['seq']}"
                if event.get("role") == "server" and "packet" in event:
                    self._journalled[event["flag"], shown(event["packet"].encode())] += 1

    def _read_log(self):
        files = sorted((self._node.state / "log").glob("ms????.log"), key=os.path.getmtime)
        whole = b"".join(file.read_bytes() for file in files)
        assert whole.startswith(self._log), "the day log has lost or changed a record"
        # What follows the last EOT may be on its way.
        whole = whole[: whole.rfind(b"\x04") + 1]
        for record in map(shown, whole[len(self._log) :].split(b"\x04")[:-1]):
            assert record[0] in "SRUN" and record[1:11].isdigit(), f"a torn record: {record}"
            self._logged[record[0], f"{record[14:]}¶"] += 1
        self._log = whole
        return self._logged

    def _check_acknowledged(self, requests):
        def is_logged(copies):
            return any(self._read_log()["R", copy] for copy in copies)

        latest = [caller.acknowledged[-1] for caller in self._callers if caller.acknowledged]
        wait_until(lambda: all(map(is_logged, latest)), f"the day log to have {latest}")
        ids = [copies[0][4:17] for copies in requests]
        for incident_id, copies in zip(ids, requests, strict=True):
            for name, kept in (("journal", self._journalled), ("day log", self._logged)):
                for flag, packets in (("R", copies), ("S", [f"MI02{incident_id}¶"])):
                    times = max(kept[flag, packet] for packet in packets)
                    assert times == 1, (
                        f"the {name} has {flag} {packets} {times} times, among "
                        f"{[record for record in kept if record[1][4:17] == incident_id]}"
                    )
        assert len(set(ids)) == len(ids), "a request was acknowledged twice"

    def _check_ids(self):
        arrived, answered = list(self._provider.requests), list(self._cad.sent)
        assert len({incident_id for incident_id, _ in arrived}) == len(arrived), "an id came twice"
        assert len({call for _, call in arrived}) == len(arrived), "a call was sent twice"
        pairs = {*arrived, *answered}
        assert len({incident_id for incident_id, _ in pairs}) == len(pairs), "an id was reused"

    def _check_stream(self):
        follower, wanted = self._follower, len(self._events)
        wait_until(lambda: follower.fault or len(follower.events) >= wanted, "the stream")
        assert follower.events[:wanted] == self._events, "the stream differs from the journal"
