"""Any text as the seven-bit characters that MTN allows."""

import re

from anyascii import anyascii

# The general transliteration would turn μg into mg, and house 12½ into 121/2.
_OWN_LIKENESSES = str.maketrans({"μ": "u", "£": "GBP "})
_FRACTION_AFTER_DIGIT = re.compile("(?<=[0-9])(?=[¼-¾⅐-⅞])")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_CONTROL_BUT_CARRIAGE = re.compile(r"[\x00-\x08\x0e-\x1f\x7f-\x9f]")


def ascii_likeness(text: str, *, keep_carriage_control: bool = False) -> str:
    """Control characters become spaces, so that no value can end a field or a packet."""
    control = _CONTROL_BUT_CARRIAGE if keep_carriage_control else _CONTROL
    text = control.sub(" ", text)
    if not text.isascii():
        text = _FRACTION_AFTER_DIGIT.sub(" ", text).translate(_OWN_LIKENESSES)
        text = control.sub(" ", anyascii(text))
    return text.lstrip().rstrip(" ")
