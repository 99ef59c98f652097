"""Each target takes any bytes, and raises only if it has found a fault."""

import json
from contextlib import suppress
from pathlib import Path

from mtnd import mtn
from mtnd.config import config_from
from mtnd.dispatch.events import MessageEvent
from mtnd.dispatch.history import advance
from mtnd.eido.comparing import compare
from mtnd.eido.pidflo import read_place, write_place
from mtnd.eido.reading import read_eido
from mtnd.eido.vocabulary import Unreadable
from mtnd.eido.writing import write_eido
from mtnd.eisec import pdu
from mtnd.eisec.answers import read_location
from mtnd.mpds import PlanError, read_plan
from mtnd.mpds.checking import check
from mtnd.mtn.encoding import verbatim
from mtnd.reports.contract import read_exemptions, read_standard
from mtnd.reports.reader import Entry
from tests.reports.samples import read_log


def _halves(data):
    return data[: len(data) // 2], data[len(data) // 2 :]


def mtn_decoder(data):
    frames = mtn.packet_framer().feed(data)
    framer = mtn.packet_framer()
    assert frames == [frame for half in _halves(data) for frame in framer.feed(half)]
    for frame in frames:
        if isinstance(frame, mtn.Oversized):
            continue
        try:
            message = mtn.decode(frame).message
        except mtn.PacketError:
            continue
        assert mtn.from_json(json.loads(json.dumps(mtn.to_json(message)))) == message
        with suppress(mtn.InvalidMessage):
            packet = mtn.encode(message).packet
            assert packet.index(b"\x04") == len(packet) - 1
            assert mtn.decode(packet).message.type == message.type


def eisec_decoder(data):
    # Mutation seldom gets a length right, so the bytes also go in a frame that has.
    framed = b"\x02%04d%s\x03" % (len(data), data)
    for read in pdu.PduReader().feed(data + b"\x03" + framed):
        if isinstance(read, pdu.Found):
            form = json.loads(json.dumps(read_location(read.fields).to_json(), allow_nan=False))
            if point := form.get("point"):
                assert abs(point["lat"]) <= 90 and abs(point["lon"]) <= 180
                assert (point["lat"], point["lon"]) != (0, 0)


def log_reader(data):
    read = read_log(data)
    assert read == read_log(*_halves(data))
    for item in read:
        assert 0 <= item.offset <= len(data)
        if isinstance(item, Entry):
            assert item.body in data[item.offset :]


def plan_reader(data):
    try:
        plan = read_plan(data)
    except PlanError:
        return
    check(plan)
    for code in ("10D01", "04B01A", "26A05"):
        answer = plan.lookup(code).to_json()
        assert ("row" in answer) == (answer["match"] in ("exact", "base"))


def standard_reader(data):
    try:
        standard = read_standard(data)
    except ValueError:
        return
    assert 1 < standard.share <= 100
    assert standard.zones.keys() == standard.targets.keys()
    assert all(seconds > 0 for own in standard.targets.values() for seconds in own.values())


def exemptions_reader(data):
    try:
        exemptions, _ = read_exemptions(data)
    except ValueError:
        return
    assert all(exemption.id and exemption.line > 0 for exemption in exemptions)


def pidflo_reader(data):
    with suppress(Unreadable):
        place = read_place(data.decode(errors="replace"))
        if shape := place.shape:
            assert abs(shape.centre.lat) <= 90 and abs(shape.centre.lon) <= 180
        try:
            read_place(write_place(place, "1", "amr.example"))
        except Unreadable as error:
            raise AssertionError("what was written cannot be read") from error


_PARTNERS = config_from(
    {
        "agency": "AMR",
        "eido": {"domain": "amr.example", "state": "CA"},
        "peers": {"CFD": {"eido_domain": "cfd.example", "eido_url": "ws://127.0.0.1"}},
    },
    Path(),
)


def eido_reader(data):
    """Its packets must be sound, and the same EIDO again must say nothing."""
    incidents = {}
    try:
        eido = read_eido(json.loads(data))
        [comparison] = compare(eido, "CFD", _PARTNERS, incidents.get)
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError, Unreadable):
        return
    own = comparison.incident_id
    for seq, news in enumerate(comparison.news, 1):
        packet = verbatim(news.said)
        assert packet.isascii() and packet.index(b"\x04") == len(packet) - 1
        if len(packet) > 4002:
            return
        fields = {"message": mtn.decode(packet).message, "packet": packet, "eido": news.marks}
        event = MessageEvent(
            seq=seq, time=1e9, role="server", flag="R", direction="in", peer="CFD", **fields
        )
        incidents[own] = advance(incidents.get(own), event, "AMR")[0]
    for incident in incidents.values():
        assert not any(each.news for each in compare(eido, "CFD", _PARTNERS, incidents.get))
        read_eido(json.loads(json.dumps(write_eido(incident, _PARTNERS, [0]))))


TARGETS = {
    "mtn": mtn_decoder,
    "eisec": eisec_decoder,
    "log": log_reader,
    "plan": plan_reader,
    "eido": eido_reader,
    "pidflo": pidflo_reader,
    "standard": standard_reader,
    "exemptions": exemptions_reader,
}
