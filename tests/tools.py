"""Programs that some tests need, and that not every machine has."""

import os
import shutil

from twisted.trial.unittest import SkipTest


def require(*names):
    """The path of the first that is installed. Without one the test is skipped, except in CI."""
    for name in names:
        if found := shutil.which(name):
            return found
    raise unavailable(f"{names[0]} is not installed")


def unavailable(reason):
    return AssertionError(reason) if os.environ.get("MTND_FULL_TESTS") else SkipTest(reason)
