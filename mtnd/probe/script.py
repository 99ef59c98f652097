"""Reads checks from their scripts, and refuses a bad one before anything is sent."""

import re
from collections.abc import Container, Iterable, Iterator
from pathlib import Path

from attrs import frozen

from mtnd.mtn.messages import REQUEST_TYPES
from mtnd.mtn.packets import CARRIAGE_CONTROL, FS, RS
from mtnd.probe.notation import EOT, ID_NAMES, MAX_FILL, STAND_INS, expand

BUILT_IN = Path(__file__).parent / "checks"
MAX_BYTES = 64 * 1024
MAX_STEPS = 200
MAX_SECONDS = 120
ANSWER_SECONDS = 10
SILENCE_SECONDS = 2

_HEADINGS = ("title", "section", "needs")
_COMMANDS = (*_HEADINGS, "send", "pause", "expect", "prefer")
_EXPECTATION = re.compile(r"(no\s+)?(echo\s+)?(\S.*<EOT>)(?:\s+within\s+(\S+))?")
_OWN_IDS = frozenset(STAND_INS[name] for name in ID_NAMES)
_FOLLOW_UPS = ("02", "03", "04")
_NO_TEST_FORM = {"10": "is a critical notice", "20": "puts a unit in or out of service"}


class ScriptError(Exception):
    """Names the file, and the line where there is one."""


@frozen
class Send:
    line: int
    text: str


@frozen
class Pause:
    line: int
    seconds: float


@frozen
class Expect:
    line: int
    text: str
    seconds: float
    required: bool
    absent: bool
    echo: bool


Step = Send | Pause | Expect


@frozen
class Script:
    name: str
    path: Path
    title: str
    section: str
    needs: str | None
    steps: tuple[Step, ...]
    types_sent: tuple[str, ...]

    @property
    def eavesdrops(self) -> bool:
        return any(isinstance(step, Expect) and step.echo for step in self.steps)

    @property
    def needs_consent(self) -> bool:
        """Nothing may follow a Type 06 to tidy it away. Whoever adds a script has chosen it."""
        return "06" in self.types_sent and self.path.parent == BUILT_IN


def load_checks(extra: Iterable[Path] = ()) -> list[Script]:
    """In the order in which they run. Each of `extra` is a script or a folder of them."""
    checks: dict[str, Script] = {}
    for place in (BUILT_IN, *extra):
        for file in _files_at(place):
            script = load_script(file, checks)
            if twin := checks.get(script.name):
                raise ScriptError(f"{script.path}: {twin.path} is already named {script.name}")
            checks[script.name] = script
    return list(checks.values())


def _files_at(place: Path) -> list[Path]:
    if not place.is_dir():
        return [place]
    files = sorted(file for file in place.iterdir() if file.suffix.lower() == ".mtn")
    if not files:
        raise ScriptError(f"{place}: no .mtn files in this folder")
    return files


def load_script(path: Path, earlier: Container[str]) -> Script:
    """`earlier` names the checks that it may need."""
    if not path.is_file():
        raise ScriptError(f"{path}: no such file")
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ScriptError(f"{path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ScriptError(f"{path}: a script can have at most {MAX_BYTES} bytes")
    return parse_script(data.decode("utf-8-sig", "replace"), path, earlier)


def parse_script(source: str, path: Path, earlier: Container[str] = ()) -> Script:
    reader = _Reader(earlier)
    try:
        for command, argument in reader.statements(source):
            reader.take(command, argument)
        return reader.finish(path)
    except ValueError as error:
        raise ScriptError(f"{path}:{reader.line}: {error}") from None


class _Reader:
    """`line` is where the latest ValueError belongs."""

    def __init__(self, earlier: Container[str]) -> None:
        self.line = 1
        self._earlier = earlier
        self._headings: dict[str, str] = {}
        self._steps: list[Step] = []
        self._guard = _Guard()

    def statements(self, source: str) -> Iterator[tuple[str, str]]:
        found: list[tuple[int, str]] = []
        for number, text in enumerate(re.split("\r\n|\r|\n", source), 1):
            self.line = number
            if not text.strip(" \t") or text.lstrip().startswith("#"):
                continue
            if odd := re.search("[^\t -~]", text):
                raise ValueError(f"{odd[0]!r} is not printable ASCII; write separators as <FS>")
            if not text[0].isspace():
                found.append((number, text.strip()))
            elif found:
                start, before = found.pop()
                # Packets are joined as they are, but words need their space.
                is_word = before.isalpha() or text.split()[0] == "within"
                gap = " " if is_word or before.startswith(_HEADINGS) else ""
                found.append((start, before + gap + text.strip()))
            else:
                raise ValueError("an indented line continues the one before, and there is none")
        for self.line, text in found:
            command, *rest = text.split(None, 1)
            yield command, "".join(rest)

    def take(self, command: str, argument: str) -> None:
        if command not in _COMMANDS:
            raise ValueError(f"{command!r} is not one of {', '.join(_COMMANDS)}")
        if not argument:
            raise ValueError(f"{command} needs something after it")
        if command in self._headings:
            raise ValueError(f"a script can have only one {command}")
        if command == "needs" and argument not in self._earlier:
            raise ValueError(f"no earlier check is named {argument}")
        if command in _HEADINGS:
            self._headings[command] = argument
        elif len(self._steps) == MAX_STEPS:
            raise ValueError(f"a script can have at most {MAX_STEPS} steps")
        elif command == "send":
            self._steps.append(self._send(argument))
        elif command == "pause":
            self._steps.append(Pause(self.line, _seconds(argument)))
        else:
            self._steps.append(self._expectation(command, argument))

    def finish(self, path: Path) -> Script:
        if self._guard.unfinished:
            self.line = max(step.line for step in self._steps if isinstance(step, Send))
            raise ValueError("the last packet has no <EOT>")
        if not any(isinstance(step, Expect) for step in self._steps):
            raise ValueError("the script checks nothing: it has no expect or prefer")
        name = re.sub("^[0-9]+-(?=.)", "", path.stem)
        return Script(
            name=name,
            path=path,
            title=self._headings.get("title", name),
            section=self._headings.get("section", "no section given"),
            needs=self._headings.get("needs"),
            steps=tuple(self._steps),
            types_sent=tuple(self._guard.types),
        )

    def _send(self, argument: str) -> Send:
        if "{fill" in argument and (self._guard.unfinished or not argument.endswith("<EOT>")):
            raise ValueError("a send with {fill} must hold whole packets")
        self._guard.feed(expand(argument, STAND_INS))
        return Send(self.line, argument)

    def _expectation(self, command: str, argument: str) -> Expect:
        match = _EXPECTATION.fullmatch(argument)
        if match is None:
            raise ValueError(f"write: {command} [no] [echo] PACKET<EOT> [within SECONDS]")
        absent, echo, text, within = match.groups()
        pattern = expand(text, STAND_INS)
        if pattern.count(EOT) > 1:
            raise ValueError(f"each packet needs its own {command}")
        # Or a misspelt `no` or `echo` would become part of a packet that never comes.
        if not re.match("[A-Z*?]", pattern):
            raise ValueError(f"after {command} come no, echo or a packet such as MI91<EOT>")
        usual = SILENCE_SECONDS if absent else ANSWER_SECONDS
        seconds = _seconds(within) if within else usual
        return Expect(self.line, text, seconds, command == "expect", bool(absent), bool(echo))


def _seconds(text: str) -> float:
    if not re.fullmatch(r"[0-9]{0,3}\.?[0-9]{1,6}", text) or not 0 < float(text) <= MAX_SECONDS:
        raise ValueError(f"{text!r} is not a number of seconds above 0 and up to {MAX_SECONDS}")
    return float(text)


class _Guard:
    """Keeps a script from sending anything that a dispatcher could take for a real emergency.

    It is fed all that one script sends, expanded with `STAND_INS`. Raises ValueError.
    """

    MAX_PACKETS = 50

    def __init__(self) -> None:
        self.types: list[str] = []
        self.unfinished = ""
        self._requested: set[str] = set()

    def feed(self, text: str) -> None:
        *packets, rest = (self.unfinished + text).split(EOT)
        self.unfinished = rest.lstrip(CARRIAGE_CONTROL)
        for packet in packets:
            self._admit(packet.lstrip(CARRIAGE_CONTROL))

    def _admit(self, packet: str) -> None:
        # Any other start might be repaired into a request by a lenient server.
        if not re.match("[A-Z]{2}[0-9]{2}", packet):
            raise ValueError("a packet must start with two capitals and two digits, as in MI01")
        if len(packet) > MAX_FILL + 1:
            raise ValueError(f"a message can have at most {MAX_FILL} characters")
        if re.search("MI0[1-6]", packet[1:], re.IGNORECASE):
            raise ValueError("another packet starts inside this one: is an <EOT> missing?")
        kind = packet[2:4]
        self.types.append(kind)
        if len(self.types) > self.MAX_PACKETS:
            raise ValueError(f"a script can send at most {self.MAX_PACKETS} packets")
        if kind in _NO_TEST_FORM:
            raise ValueError(f"a Type {kind} {_NO_TEST_FORM[kind]} and cannot be marked as a test")
        if kind in REQUEST_TYPES + _FOLLOW_UPS:
            self._admit_incident(kind, [record.split(FS) for record in packet[4:].split(RS)])

    def _admit_incident(self, kind: str, records: list[list[str]]) -> None:
        incident_id = records[0][0]
        # Not even carriage control may touch the code: a faulty server would miss the TST.
        code = records[1][2] if len(records) > 1 and len(records[1]) > 2 else ""
        if incident_id not in _OWN_IDS:
            raise ValueError("the incident id must be {id}, or one of {id2} to {id9}")
        if code != "TST" and (kind in REQUEST_TYPES or (kind == "03" and code)):
            raise ValueError(
                "the probe sends only test incidents: the incident code "
                "(the second record's third field) must be exactly TST"
            )
        if kind in REQUEST_TYPES:
            self._requested.add(incident_id)
        elif incident_id not in self._requested:
            raise ValueError(f"a Type {kind} must follow a test request with the same id")
