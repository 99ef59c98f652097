"""Any text as the seven-bit characters that MTN allows."""

import re
import unicodedata

from anyascii import anyascii

# The general transliteration changes meanings: μg to mg, ≠ to =, 12½ to 121/2, 10² to 102.
_OWN_LIKENESSES = str.maketrans(
    {"μ": "u", "£": "GBP ", "·": ".", "→": "->", "←": "<-", "⇒": "=>", "↑": "(up)", "↓": "(down)"}
)
_STRUCK_THROUGH = re.compile("(.)\u0338")
_CAPITAL_MICRO = re.compile("\u039c(?=[A-Za-z])")  # what upper-casing makes of µg
_NO_LIKENESS = re.compile("[\ud800-\uf8ff\U000f0000-\U0010ffff]")  # surrogates, private use
_POWER_AFTER_DIGIT = re.compile("(?<=[0-9])(?=[⁰¹²³⁴-⁹⁻])")
_FRACTION_AFTER_DIGIT = re.compile("(?<=[0-9])(?=[¼-¾⅐-⅞])")
CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
CONTROL_BUT_CARRIAGE = re.compile(r"[\x00-\x08\x0e-\x1f\x7f-\x9f]")


def ascii_likeness(text: str, *, keep_carriage_control: bool = False) -> str:
    """Control characters become spaces, so that no value can end a field or a packet."""
    control = CONTROL_BUT_CARRIAGE if keep_carriage_control else CONTROL
    text = control.sub(" ", text)
    if not text.isascii():
        text = control.sub(" ", _transliterate(text))
    return text.lstrip().rstrip(" ")


def _transliterate(text: str) -> str:
    # Decomposed, ≠ and ≰ and their kin are each a plain sign and a stroke.
    text = _STRUCK_THROUGH.sub(r"!\1", unicodedata.normalize("NFD", text))
    text = unicodedata.normalize("NFC", text)
    text = _NO_LIKENESS.sub("?", text)
    text = _CAPITAL_MICRO.sub("U", text)
    text = _POWER_AFTER_DIGIT.sub("^", text)
    text = _FRACTION_AFTER_DIGIT.sub(" ", text)
    return anyascii(text.translate(_OWN_LIKENESSES))
