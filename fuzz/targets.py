"""Each target takes any bytes, and raises only if it has found a fault."""

import json
from contextlib import suppress

from mtnd import mtn
from mtnd.eisec import pdu
from mtnd.eisec.answers import read_location
from mtnd.mpds import PlanError, read_plan
from mtnd.mpds.checking import check
from mtnd.reports.contract import read_exemptions, read_standard
from mtnd.reports.reader import Entry, read_chunks, read_log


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
    assert read == list(read_chunks(_halves(data)))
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


TARGETS = {
    "mtn": mtn_decoder,
    "eisec": eisec_decoder,
    "log": log_reader,
    "plan": plan_reader,
    "standard": standard_reader,
    "exemptions": exemptions_reader,
}
