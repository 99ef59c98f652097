"""Works out which agency kept each log. A record names only the agency at the other end."""

import re
import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum
from itertools import compress, count
from operator import itemgetter, not_
from pathlib import Path

from attrs import Factory, define

from mtnd.mtn.records import NOTE, RECEIVED, SENT
from mtnd.reports.reader import Batch

# Stands for an agency that nothing names. No agency code is one character long.
UNKNOWN = "?"
AGENCY_CODE = re.compile(r"[A-Z0-9]{3}")
LOG_NAME = re.compile(r"m([cs])[0-9]{4}\.lo[gz]", re.IGNORECASE)
STARTED = re.compile(
    r"mtnd \S+ started as (?P<agency>[A-Z0-9]{3})(?P<unclean>, after an unclean stop)?"
)

_ENTERED = re.compile(r"Desk (?P<agency>[A-Z0-9]{3}) [A-Z0-9]{3} MI")
_START = itemgetter(slice(4))
_REQUESTS = {b"MI01", b"MI06"}
_SERVER_SIGNS = {(RECEIVED, b"MI01"), (RECEIVED, b"MI06"), (SENT, b"MI02"), (SENT, b"MI20")}
_CLIENT_SIGNS = {(SENT, b"MI01"), (SENT, b"MI06"), (RECEIVED, b"MI02")}
_YEAR_FOLDERS = re.compile(r"/(19|20)[0-9]{2}(/[0-9]{1,2})?$")


class Basis(Enum):
    """How a log's author, the agency that kept it, is known."""

    NAMED = "named with --kept-by"
    OWN_NOTE = "mtnd's own notes"
    OTHER_LOG = "the other agency's log"
    INCIDENT_IDS = "the ids of the requests sent"
    TYPE_20 = "the agency code on Type 20 records"
    FOLDER = "the other logs in the folder"


@define
class LogFile:
    """A log file, and the clues in it."""

    # Enough requests are remembered to find some in the other agency's log: the first few, and
    # one in so many of the rest.
    FIRST_FEW = 16
    ONE_IN = 64

    path: Path
    records: int = 0
    author: str | None = None
    basis: Basis | None = None
    kinds: set[tuple[str, str, bytes]] = Factory(set)  # flag, agency, and the packet's start
    noted_as: set[str] = Factory(set)
    originators: set[str] = Factory(set)
    requests: set[tuple[str, str, int]] = Factory(set)  # flag, agency, and the packet's checksum
    remotes: frozenset[str] = frozenset()
    serves: bool | None = None  # whether it is a server's log; None if nothing tells

    def study(self, batch: Batch) -> None:
        flags, agencies, bodies = batch.flags, batch.agencies, batch.bodies
        self.records += len(bodies)
        starts = list(map(_START, bodies))
        self.kinds |= {kind for kind in set(zip(flags, agencies, starts, strict=True)) if kind[1]}
        for place in compress(count(), map(_REQUESTS.__contains__, starts)):
            if flags[place] != NOTE:
                self._study_request(flags[place], agencies[place], bodies[place])
        for body in compress(bodies, map(not_, agencies)):
            text = body.decode("latin-1")
            if own := STARTED.match(text) or _ENTERED.match(text):
                self.noted_as.add(own["agency"])

    def conclude(self) -> None:
        self.remotes = frozenset(agency for _, agency, start in self.kinds if start != b"MI20")
        signs = {(flag, start) for flag, _, start in self.kinds}
        server, client = bool(signs & _SERVER_SIGNS), bool(signs & _CLIENT_SIGNS)
        if server != client:
            self.serves = server
        elif not server and (name := LOG_NAME.match(self.path.name)):
            self.serves = name[1].lower() == "s"

    def _study_request(self, flag: str, agency: str, packet: bytes) -> None:
        if flag == SENT:
            self.originators.add(packet[4:7].decode("latin-1").upper())
        checksum = zlib.crc32(packet)
        if len(self.requests) < self.FIRST_FEW or checksum % self.ONE_IN == 0:
            self.requests.add((flag, agency, checksum))


def name_authors(
    sources: Sequence[LogFile], by_path: Mapping[Path, str], otherwise: str | None
) -> None:
    """Give each source the author that the best clue shows, if any clue shows just one."""
    other_ends: defaultdict[tuple[str, int], set[str]] = defaultdict(set)
    for source in sources:
        for flag, agency, checksum in source.requests:
            other_ends[flag, checksum].add(agency)
    for source in sources:
        if named := _named(source.path, by_path):
            source.author, source.basis = named, Basis.NAMED
        elif len(source.noted_as) == 1:
            source.author, source.basis = min(source.noted_as), Basis.OWN_NOTE
        _consider(source, Basis.OTHER_LOG, _as_others_call_it(source, other_ends))
        _consider(source, Basis.NAMED, [otherwise] if otherwise else [])
        _consider(source, Basis.INCIDENT_IDS, source.originators)
        _consider(source, Basis.TYPE_20, _announcers(source))
    folders = defaultdict(list)
    for source in sources:
        folders[_YEAR_FOLDERS.sub("", str(source.path.absolute().parent))].append(source)
    for neighbours in folders.values():
        _follow_neighbours(neighbours)


def _named(path: Path, by_path: Mapping[Path, str]) -> str | None:
    whole = path.absolute()
    places = (place.resolve() for place in (whole, *whole.parents)) if by_path else ()
    return next((by_path[place] for place in places if place in by_path), None)


def _as_others_call_it(source: LogFile, other_ends: Mapping[tuple[str, int], set[str]]) -> set[str]:
    opposite = {SENT: RECEIVED, RECEIVED: SENT}
    return {
        agency
        for flag, _, checksum in source.requests
        if flag in opposite
        for agency in other_ends.get((opposite[flag], checksum), ())
    }


def _announcers(source: LogFile) -> set[str]:
    """mtnd logs a Type 20 under its own code, for it goes to no one agency."""
    codes = {agency for flag, agency, start in source.kinds if (flag, start) == (SENT, b"MI20")}
    return codes - {"ALL"}


def _consider(source: LogFile, basis: Basis, candidates: Iterable[str]) -> None:
    codes = set(candidates)
    if source.author is None and len(codes) == 1:
        [code] = codes
        if AGENCY_CODE.fullmatch(code) and code not in source.remotes:
            source.author, source.basis = code, basis


def _follow_neighbours(sources: list[LogFile]) -> None:
    """Only a log with a standard name, for a day not yet spoken for, is taken as one of a set."""
    known = {(source.serves, source.author) for source in sources if source.author}
    everyone = {author for _, author in known}
    one_agency = not any(everyone & source.remotes for source in sources)
    spoken_for = {_day_log(source.path) for source in sources if source.author}
    for source in sources:
        if LOG_NAME.match(source.path.name) and _day_log(source.path) not in spoken_for:
            alike = {author for serves, author in known if serves == source.serves}
            _consider(source, Basis.FOLDER, everyone if one_agency else alike)


def _day_log(path: Path) -> tuple[Path, str]:
    return path.parent, path.name.lower().partition(".")[0]
