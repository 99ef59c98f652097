"""Packing a day log as `.Z`, so that a crash at any moment loses and doubles nothing.

A draft is written and checked beside the log. Renaming the log to the draft's `.spent` name
commits the change, and `finish_interrupted` does the rest if the process then dies. Run as a
program, this module writes a draft.
"""

import fcntl
import hashlib
import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import ncompress  # type: ignore[import-untyped]

from mtnd.storage.log_files import log_folders
from mtnd.storage.state_folder import sync_folder

_DRAFT, _SPENT = ".draft", ".spent"
_BLOCK = 1 << 20


def packed_path(log: Path) -> Path:
    return log.with_name(f"{log.name}.Z")


def new_draft(log: Path) -> Path:
    """Each has its own name, since the child of a node that crashed may still be writing."""
    return log.with_name(f".{log.name}.{secrets.token_hex(4)}{_DRAFT}")


def write_draft(log: Path, draft: Path) -> None:
    """Pack the day's earlier `.Z`, if any, and then the log. Slow: not for a node's process.

    Raises OSError, or ValueError if the earlier file cannot be unpacked.
    """
    before = log.stat()
    with tempfile.TemporaryFile(dir=log.parent) as whole, log.open("rb") as plain:
        if packed_path(log).exists():
            with packed_path(log).open("rb") as earlier:
                ncompress.decompress(earlier, whole)
            # Somebody unpacked it and kept both.
            if _digest(plain, size := whole.tell()) == _digest(whole, size):
                whole.seek(0)
            plain.seek(0)
        shutil.copyfileobj(plain, whole)
        size = whole.tell()
        with open(draft, "x+b", opener=lambda name, flags: os.open(name, flags, 0o600)) as packed:
            whole.seek(0)
            ncompress.compress(whole, packed)
            packed.flush()
            _copy_attributes(before, packed.fileno())
            os.fsync(packed.fileno())
            expected = _digest(whole, size)
            for stream in (packed, whole):
                stream.seek(0)
            whole.truncate()
            ncompress.decompress(packed, whole)
        if whole.tell() != size or _digest(whole, size) != expected:
            raise ValueError("the packed file does not unpack to the same records")
    sync_folder(log.parent)


def adopt_draft(log: Path, draft: Path) -> None:
    """The caller makes sure that the log has not changed since `write_draft` began."""
    spent = draft.with_suffix(_SPENT)
    log.rename(spent)
    sync_folder(log.parent)
    _finish(spent)


def is_finished(file: Path) -> bool:
    """False for a draft, until its log is spent and it is the only good copy."""
    return file.suffix != _DRAFT or file.with_suffix(_SPENT).exists()


def abandon_draft(draft: Path) -> None:
    if not is_finished(draft):
        draft.unlink(missing_ok=True)


def finish_interrupted(folder: Path) -> None:
    for home in log_folders(folder):
        for spent in home.glob(f".m[cs]????.log.*{_SPENT}"):
            _finish(spent)
        for draft in home.glob(f".m[cs]????.log.*{_DRAFT}"):
            abandon_draft(draft)


@contextmanager
def folder_lock(folder: Path, *, to_change: bool) -> Iterator[None]:
    """Keeps packing and removal apart from a backup, which waits its turn.

    With `to_change` it raises BlockingIOError instead of waiting.
    """
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if to_change else fcntl.LOCK_SH)
        except BlockingIOError:
            raise
        except OSError:
            pass  # some network file systems cannot lock a folder
        yield
    finally:
        os.close(descriptor)


def _finish(spent: Path) -> None:
    draft = spent.with_suffix(_DRAFT)
    if draft.exists():
        draft.rename(packed_path(spent.with_name(Path(spent.stem).stem[1:])))
        sync_folder(spent.parent)
    spent.unlink()


def _copy_attributes(source: os.stat_result, descriptor: int) -> None:
    with suppress(PermissionError):
        os.fchown(descriptor, -1, source.st_gid)
    os.fchmod(descriptor, stat.S_IMODE(source.st_mode))
    os.utime(descriptor, ns=(source.st_atime_ns, source.st_mtime_ns))


def _digest(stream: IO[bytes], size: int) -> bytes:
    """Of the first `size` bytes, after which it leaves the stream."""
    stream.seek(0)
    digest = hashlib.sha256()
    while block := stream.read(min(size - stream.tell(), _BLOCK)):
        digest.update(block)
    return digest.digest()


if __name__ == "__main__":
    os.nice(10)
    try:
        write_draft(Path(sys.argv[1]), Path(sys.argv[2]))
    except (OSError, ValueError) as error:
        sys.exit(str(error))
