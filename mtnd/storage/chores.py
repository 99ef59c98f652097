"""The program that a node runs for work too slow for its own process."""

import os
import sys
from pathlib import Path

from mtnd.storage.damage import Damaged, check_pages
from mtnd.storage.journal import StorageError
from mtnd.storage.packing import write_draft

PACK, CHECK = "pack", "check"
FAILED, DAMAGED = 1, 3


def main(job: str, *paths: str) -> int:
    """The cause of a failure goes to standard error."""
    try:
        if job == PACK:
            write_draft(Path(paths[0]), Path(paths[1]))
        else:
            check_pages(Path(paths[0]))
    except (OSError, ValueError, StorageError) as error:
        print(error, file=sys.stderr)
        return DAMAGED if isinstance(error, Damaged) else FAILED
    return 0


if __name__ == "__main__":
    os.nice(10)
    sys.exit(main(*sys.argv[1:]))
