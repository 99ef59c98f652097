"""BT's rules for a password."""

import re
import secrets
import string

_PUNCTUATION = "!#$%&()+-:;=<>?_'~\\[]{}^,."
_GENERATED_LENGTH = 20


def check_password(password: str) -> str:
    """Raises ValueError, whose text never quotes the password."""
    if not 6 <= len(password) <= 24:
        raise ValueError("a password has 6 to 24 characters")
    if not set(password) <= set(string.ascii_letters + string.digits + _PUNCTUATION):
        raise ValueError(f"a password has only ASCII letters, digits and {_PUNCTUATION}")
    if not re.search("[0-9]", password):
        raise ValueError("a password has at least one digit")
    return password


def generate_password() -> str:
    """Letters and digits only, which any reading of BT's rules allows."""
    alphabet = string.ascii_letters + string.digits
    middle = "".join(secrets.choice(alphabet) for _ in range(_GENERATED_LENGTH - 2))
    return secrets.choice(string.ascii_letters) + middle + secrets.choice(string.digits)
