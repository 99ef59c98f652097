"""How large a plan may be, and a child process that holds a reader to its time and memory.

docs/plans.md states each limit.
"""

import io
import os
import pickle
import resource
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from mtnd import __version__
from mtnd.mpds.findings import PlanError

MAX_FILE_BYTES = 8 << 20
MAX_UNPACKED_BYTES = 32 << 20
MAX_WORKBOOK_PARTS = 1_000
MAX_PAGES = 300
MAX_LINES = 50_000
MAX_COLUMNS = 200
MAX_CELLS = 1_000_000
MAX_CELL_LENGTH = 4_000
MAX_CODES = 200_000
MAX_CODES_IN_CELL = 500
MAX_LOCAL_CODE_LENGTH = 40
MAX_MEMORY_BYTES = 768 << 20
MAX_SECONDS = 180

TOO_MANY_LINES = f"a plan may have {MAX_LINES} lines at most"
TOO_MANY_COLUMNS = f"a plan may have {MAX_COLUMNS} columns at most"
TOO_MANY_CELLS = f"a plan may have {MAX_CELLS} cells at most"
CELL_TOO_LONG = f"a cell may have {MAX_CELL_LENGTH} characters at most"

_T = TypeVar("_T")
_CHILD = "import sys; sys.path[:] = sys.argv[1:]; from mtnd.mpds.limits import _serve; _serve()"


class NoChildProcess(PlanError):
    """As when a node has become a user who may not run its Python."""


def in_child_process(read: Callable[[], _T]) -> _T:
    """Block until a child has called `read`, which must pickle. Raises PlanError and nothing else.

    A library may abort its process for want of memory, and a thread would hold up a node's reactor
    each time that it took the GIL.
    """
    # The child finds mtnd wherever this process did.
    command = [sys.executable, "-c", _CHILD, *(str(Path(entry).absolute()) for entry in sys.path)]
    job = pickle.dumps((__version__, MAX_MEMORY_BYTES, MAX_SECONDS)) + pickle.dumps(read)
    try:
        child = subprocess.run(command, input=job, capture_output=True, timeout=MAX_SECONDS)
    except subprocess.TimeoutExpired:
        raise PlanError(f"a plan may take {MAX_SECONDS} s to read at most") from None
    except OSError as error:
        reason = f"cannot start {sys.executable} to read it: {error.strerror}"
        raise NoChildProcess(reason) from None
    if child.returncode or not child.stdout:
        complaint = child.stderr.decode(errors="replace").strip()
        if "memory allocation" in complaint or "MemoryError" in complaint:
            raise PlanError(f"a plan may take {MAX_MEMORY_BYTES >> 20} MiB of memory at most")
        cause = complaint.rpartition("\n")[2][:200] or f"status {child.returncode}"
        raise PlanError(f"the process that read it failed: {cause}")
    outcome: _T | PlanError = pickle.load(_Paced(child.stdout))
    if isinstance(outcome, PlanError):
        raise outcome
    return outcome


class _Paced(io.BytesIO):
    """Lets other threads have the GIL between the 64 KiB frames of a pickle."""

    def read(self, size: int | None = -1) -> bytes:
        time.sleep(0.001)
        return super().read(size)


def _serve() -> None:
    version, memory, seconds = pickle.load(sys.stdin.buffer)
    if version != __version__:
        sys.exit(f"mtnd {__version__} has been installed since {version} started; restart it")
    # It ends by itself even if its parent has gone.
    signal.alarm(seconds + 1)
    for kind, most in ((resource.RLIMIT_AS, memory), (resource.RLIMIT_CORE, 0)):
        soft, hard = resource.getrlimit(kind)
        resource.setrlimit(
            kind, (most if soft == resource.RLIM_INFINITY else min(most, soft), hard)
        )
    # Nothing that a library prints may get into the answer.
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)
        try:
            outcome = pickle.load(sys.stdin.buffer)()
        except PlanError as error:
            outcome = error
        pickle.dump(outcome, answer)
