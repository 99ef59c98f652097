"""The wording of note records. Section 8 leaves it free, so only mtnd's own has a sure meaning."""

import re

STARTED = re.compile(
    r"mtnd \S+ started as (?P<agency>[A-Z0-9]{3})(?P<unclean>, after an unclean stop)?"
)
CIRCUIT = re.compile(
    r"(?P<kind>MTN|Eavesdrop|Monitor) circuit (?P<way>from|to) (?P<peer>[A-Z0-9]{3}) "
    r"is (?:up \(|down: (?P<why>.*))",
    re.DOTALL,
)
DROPPED = re.compile(
    r"Dropped a packet from (?P<peer>[A-Z0-9]{3}):"
    r"|MTN circuit (?:from|to) (?P<torn>[A-Z0-9]{3}) ended in the middle of a packet"
)
# The rest of mtnd's notes, which may hold the words below and yet mark no outage.
OTHERS_OF_MTND = re.compile(
    r"mtnd |Refused a call to |The journal can |The settings |No time server |"
    r"(MTN|Eavesdrop|Monitor) circuit \w+ \w+ "
    r"(replaced by a new|ended in the middle)"
)
SUGGESTS_OUTAGE = re.compile(
    r"\b(clos(ed?|ing)|down|lost|disconnect\w*|dropped|fail\w*|reset|shut ?down|shutting|"
    r"stopp(ed|ing)|timed? ?out|unreachable|hung up|off-?line|outage)\b",
    re.IGNORECASE,
)
