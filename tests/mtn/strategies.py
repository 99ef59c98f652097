"""Hypothesis strategies for messages and packets."""

import string

from attrs import evolve
from hypothesis import strategies as st

from mtnd.mtn import Address, ReportingParty, layout
from mtnd.mtn import messages as types
from mtnd.mtn.codes import standard_codes
from tests.mtn.notation import raw


def _words(limit, alphabet=string.ascii_letters + string.digits + string.punctuation + " "):
    return st.text(alphabet, min_size=1, max_size=limit).map(lambda text: text.strip() or "x")


def _code(table):
    return st.sampled_from(sorted(standard_codes().tables[table]))


def _build(cls, required, optional):
    return st.fixed_dictionaries(required, optional=optional).map(lambda fields: cls(**fields))


_TEXT = _words(60, string.printable)
_INCIDENT = {"incident_id": st.integers(0, 10**10 - 1).map("CFD{:010}".format)}
_PROVIDER = {"provider_incident_id": _words(20)}
_UNIT = {"unit_id": _words(9)}
_EQUIPMENT = {"equipment": st.sampled_from(["AAM", "BEN1"])}
_LEVEL = {"equipment_count": st.integers(1, 999999), "response_code": _code("response_codes")}
_WANTED = {
    "requestor_incident_id": _words(10),
    "equipment": _code("requested_equipment"),
    "incident_code": _code("incident_codes"),
    "text": _TEXT,
}
_STREET = {
    "pre_direction": _code("directions"),
    "type": _code("street_types"),
    "post_direction": _code("directions"),
    "community": _code("communities"),
}
_ADDRESS = {"address": _build(Address, {"name": _words(30)}, {"number": _words(6), **_STREET})}
_PLACE = {
    "cross_streets": st.lists(_build(Address, {"name": _words(30)}, _STREET), max_size=2).map(
        tuple
    ),
    "apartment": _words(6),
    "place_name": _words(30),
    "thomas_map": _words(7),
    "position": _words(17),
    "county_map": _words(13),
    "additional_location": _words(30),
    "reporting_party": _build(
        ReportingParty,
        {"phone": _words(20)},
        {
            "name": _words(40, string.ascii_letters + " .'"),
            "location": _words(40),
            "available": st.sampled_from("YNU"),
        },
    ),
    "determinant": st.sampled_from(["10D02", "09E01", "26O01", "17B01G", "NOEMD"]),
}

# Messages that need no fitting, and so must be read back as they are.
regular_requests = st.one_of(
    _build(types.Request, _INCIDENT | _LEVEL | _ADDRESS, _WANTED | _PLACE),
    _build(types.Notification, _INCIDENT | _LEVEL | _ADDRESS, _WANTED | _PLACE),
)
regular_messages = st.one_of(
    regular_requests,
    _build(types.Update, _INCIDENT, _LEVEL | _ADDRESS | _WANTED | _PLACE),
    _build(types.AdditionalRequest, _INCIDENT | _LEVEL, _WANTED),
    _build(types.Acknowledgment, _INCIDENT, _PROVIDER),
    _build(
        types.UnitStatus,
        _INCIDENT | _UNIT | {"status": st.sampled_from(sorted(set(types.UNIT_STATUSES) - {"TR"}))},
        _PROVIDER | _EQUIPMENT,
    ),
    _build(
        types.UnitStatus,
        _INCIDENT | _UNIT | {"status": st.just("TR"), "destination": _code("destinations")},
        {
            "response_code": _code("response_codes"),
            "passenger_count": st.integers(1, 9),
            "text": _TEXT,
        },
    ),
    _build(types.ServiceStatus, _UNIT | {"status": _code("service_statuses")}, _EQUIPMENT),
    _build(types.OperationalMessage, {}, {"text": _TEXT}),
    _build(
        types.InformationalMessage,
        {},
        {"sender": _words(40), "receiver": _words(40), "text": _TEXT},
    ),
    _build(
        types.ProtocolError, {}, {"text": _TEXT, "original": st.text("I01 \x1c\x1e\n", min_size=1)}
    ),
    st.sampled_from([types.AreYouThere(), types.IAmHere()]),
)

any_text = st.one_of(
    st.text(st.characters(exclude_categories=()), max_size=40),
    st.text("\x04\x1c\x1e\0\t\n\r \x7f\x85\xa0\u2028\u200b\ud800é½≠.1aD", max_size=12),
    st.sampled_from(["Drive", "Crescent", "10D02", "TR", "37.1234567,-122.1234567", "x" * 4000]),
)


@st.composite
def unruly_messages(draw):
    """A regular message with any text in some of its fields, Type 99's `original` apart."""
    message = draw(regular_messages)
    columns = [
        column
        for column in layout.columns(type(message))
        if column.slot.kind is not layout.Kind.COUNT
    ]
    if not columns:
        return message
    values = layout.take_apart(message)
    for column in draw(st.lists(st.sampled_from(columns), min_size=1, max_size=4)):
        values.setdefault(column.group, {})[column.name] = draw(any_text)
    message = layout.put_together(type(message), values)
    return evolve(message, original=None) if message.type == "99" else message


_FRAGMENTS = [
    *map(raw, ["|", "^", "^^^", "¶", " ", "\r\n", "\0", "é", "²", "\ufeff", "\x85", "\xa0"]),
    *map(
        raw, ["CFD3900000000", "10D02", "^M12^", "TR", "DI", "I", "0", "2", "070988", "Some words"]
    ),
    b"\xf1",
    b"\x81",
]

# Most random bytes stop at the header; these get past it.
near_packets = st.builds(
    lambda kind, parts: b"MI" + kind.encode() + b"".join(parts),
    st.sampled_from(sorted(types.MESSAGE_TYPES)),
    st.lists(st.sampled_from(_FRAGMENTS) | st.binary(max_size=3), max_size=30),
)
