"""Circuit outages: measured from mtnd's notes, and only suspected from other programs'."""

import re
from collections.abc import Callable
from operator import attrgetter

from attrs import define

from mtnd.reports.attribution import STARTED, UNKNOWN, LogFile

# Section 8 leaves the wording of notes free, so only mtnd's own have a sure meaning.
CIRCUIT = re.compile(
    r"(?P<kind>MTN|Eavesdrop|Monitor|EIDO) (?:circuit|subscription) (?P<way>from|to) "
    r"(?P<peer>[A-Z0-9]{3}) is (?:up \(|down: (?P<why>.*))",
    re.DOTALL,
)
# The rest of mtnd's notes, which may hold the words below and yet mark no outage.
OTHERS_OF_MTND = re.compile(
    r"mtnd |Desk |Refused a call to |The journal can |The settings |No time server |"
    r"Node \S+ (has|is) |The lease could |Incident .* is EIDO |"
    r"(MTN|Eavesdrop|Monitor) circuit \w+ \w+ "
    r"(replaced by a new|ended in the middle)"
)
SUGGESTS_OUTAGE = re.compile(
    r"\b(clos(ed?|ing)|down|lost|disconnect\w*|dropped|fail\w*|reset|shut ?down|shutting|"
    r"stopp(ed|ing)|timed? ?out|unreachable|hung up|off-?line|outage)\b",
    re.IGNORECASE,
)


# The log's author, the kind of circuit, its client and its server.
_CircuitKey = tuple[str, str, str, str]


@define
class Outage:
    """`end` is None if the logs stop first. If not `exact`, it was at most this long."""

    kind: str
    client: str
    server: str
    start: int
    why: str
    end: int | None = None
    exact: bool = True


@define
class Suspicion:
    """Another program's note, and when traffic next passed with the agency that it names."""

    time: int
    author: str
    text: str
    peer: str | None
    resumed: int | None = None


class Outages:
    MAX_SUSPICIONS = 10_000
    MAX_TEXT = 200

    def __init__(self) -> None:
        self._outages: list[tuple[str, Outage]] = []
        self._circuits: dict[_CircuitKey, Outage | None] = {}  # None while it is up
        # What would be ended by traffic in an author's log with a peer; None is any peer.
        self.awaited: dict[tuple[str, str | None], list[Outage | Suspicion]] = {}
        self.suspicions: list[Suspicion] = []
        self.suspected = 0

    def note(self, time: int, source: LogFile, text: str, last_written: Callable[[], int]) -> None:
        author = source.author or UNKNOWN
        if circuit := CIRCUIT.match(text):
            kind = circuit["kind"] if circuit["kind"] in ("MTN", "EIDO") else "eavesdrop"
            peer = circuit["peer"]
            client, server = (author, peer) if circuit["way"] == "to" else (peer, author)
            key = (author, kind, client, server)
            if circuit["why"] is None:
                self._up(key, time)
            else:
                self._down(key, time, circuit["why"])
        elif started := STARTED.match(text):
            up = [key for key, down in self._circuits.items() if key[0] == author and not down]
            for key in up if started["unclean"] else ():
                self._down(key, last_written(), f"{author} stopped uncleanly", exact=False)
        elif SUGGESTS_OUTAGE.search(text) and not OTHERS_OF_MTND.match(text):
            self._suspect(time, source, text)

    def traffic(self, time: int, author: str, peer: str, serves: bool | None) -> None:
        """A packet passed, so its circuit is up, even if the note that says so is lost."""
        for key in ((author, peer), (author, None)):
            still: list[Outage | Suspicion] = []
            for waiting in self.awaited.pop(key, ()):
                if isinstance(waiting, Suspicion):
                    waiting.resumed = time
                elif waiting.end is not None:
                    continue
                # A packet of the same second may have come before the note, in another file.
                elif serves is (waiting.server == author) and time > waiting.start + 1:
                    waiting.exact = False
                    self._up((author, waiting.kind, waiting.client, waiting.server), time)
                else:
                    still.append(waiting)
            if still:
                self.awaited[key] = still

    def measured(self) -> list[Outage]:
        """In order of time. One that both ends noted is given once, as the earlier noted it."""
        merged: list[Outage] = []
        latest: dict[tuple[str, str, str], tuple[str, Outage]] = {}
        for author, outage in sorted(self._outages, key=lambda pair: pair[1].start):
            circuit = (outage.kind, outage.client, outage.server)
            other_author, other = latest.get(circuit, (author, outage))
            if other_author == author or (other.end is not None and outage.start > other.end):
                merged.append(outage)
                latest[circuit] = author, outage
            elif (other.end is None and outage.end is not None) or (
                outage.exact and not other.exact
            ):
                merged[_place(merged, other)] = outage
                latest[circuit] = author, outage
        return sorted(merged, key=attrgetter("start"))

    def _up(self, key: _CircuitKey, time: int) -> None:
        if outage := self._circuits.get(key):
            outage.end = time
        self._circuits[key] = None

    def _down(self, key: _CircuitKey, time: int, why: str, exact: bool = True) -> None:
        if self._circuits.get(key):
            return
        author, kind, client, server = key
        outage = Outage(kind, client, server, time, why[: self.MAX_TEXT], exact=exact)
        self._circuits[key] = outage
        self._outages.append((author, outage))
        if kind == "MTN":
            peer = client if server == author else server
            self.awaited.setdefault((author, peer), []).append(outage)

    def _suspect(self, time: int, source: LogFile, text: str) -> None:
        self.suspected += 1
        if self.suspected > self.MAX_SUSPICIONS:
            return
        named = source.remotes.intersection(re.findall(r"\w+", text.upper()))
        peer = min(named) if len(named) == 1 else None
        suspicion = Suspicion(time, source.author or UNKNOWN, text[: self.MAX_TEXT], peer)
        self.suspicions.append(suspicion)
        self.awaited.setdefault((suspicion.author, peer), []).append(suspicion)


def _place(outages: list[Outage], wanted: Outage) -> int:
    return next(n for n in reversed(range(len(outages))) if outages[n] is wanted)
