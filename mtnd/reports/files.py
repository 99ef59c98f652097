"""Finds log files and unpacks them. What a file holds decides how, never its name."""

import codecs
import gzip
import zlib
from collections.abc import Iterable, Iterator
from io import BufferedReader
from itertools import chain
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO

MAX_FILE = 2**30
CHUNK = 2**16

_IN_MEMORY = 2**23
_GZIP, _COMPRESS = b"\x1f\x8b", b"\x1f\x9d"
_OTHER_ARCHIVES = {b"PK\x03\x04": "zip", b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"(\xb5/\xfd": "zstd"}
_TOO_BIG = f"it holds more than {MAX_FILE // 2**30} GiB: split it"


class Unreadable(Exception):
    """The rest of a file cannot be had. What came before is good."""


def find_files(paths: Iterable[Path]) -> list[Path]:
    """The files named, and all below the folders named, each once. Raises OSError."""
    seen: set[tuple[int, int]] = set()

    def walk(path: Path) -> Iterator[Path]:
        status = path.stat()
        if (status.st_dev, status.st_ino) in seen:
            return
        seen.add((status.st_dev, status.st_ino))
        if not path.is_dir():
            yield path
            return
        for child in sorted(path.iterdir()):
            # A pipe or a device is read only if it is named, since it may never end.
            if child.is_dir() or child.is_file() or not child.exists():
                yield from walk(child)

    return [file for path in paths for file in walk(path)]


def contents(stream: BufferedReader) -> Iterator[bytes]:
    """A file's bytes, unpacked, and out of UTF-16 if an editor saved it so. Raises Unreadable."""
    chunks = _limited(_unpacked(stream))
    first = next(chunks, b"")
    if first.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = codecs.iterdecode(chain([first], chunks), "utf-16", "replace")
        yield from (piece.encode() for piece in text)
    else:
        yield first
        yield from chunks


def scratch_file() -> IO[bytes]:
    """In memory while it is small; after that, a private file with no name."""
    return SpooledTemporaryFile(_IN_MEMORY)


def _unpacked(stream: BufferedReader) -> Iterator[bytes]:
    head = stream.peek(8)
    for magic, name in _OTHER_ARCHIVES.items():
        if head.startswith(magic):
            raise Unreadable(f"it is packed with {name}: unpack it first")
    if head.startswith(_GZIP):
        return _gunzipped(stream)
    return _uncompressed(stream) if head.startswith(_COMPRESS) else _chunks(stream)


def _chunks(stream: IO[bytes]) -> Iterator[bytes]:
    while chunk := stream.read(CHUNK):
        yield chunk


def _limited(chunks: Iterator[bytes]) -> Iterator[bytes]:
    size = 0
    for chunk in chunks:
        size += len(chunk)
        if size > MAX_FILE:
            raise Unreadable(_TOO_BIG)
        yield chunk


def _gunzipped(stream: BufferedReader) -> Iterator[bytes]:
    try:
        with gzip.GzipFile(fileobj=stream) as unpacked:
            # `read` would lose what it had gathered when it meets the damage.
            while chunk := unpacked.read1(CHUNK):
                yield chunk
    except EOFError:
        raise Unreadable("the compressed file is cut short") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise Unreadable(f"the compressed file is damaged ({error})") from None


class _LimitedWriter:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def write(self, data: bytes) -> int:
        if self._file.tell() > MAX_FILE:
            raise Unreadable(_TOO_BIG)
        return self._file.write(data)


def _uncompressed(stream: BufferedReader) -> Iterator[bytes]:
    import ncompress  # type: ignore[import-untyped]

    with scratch_file() as unpacked:
        damaged = False
        try:
            ncompress.decompress(stream, _LimitedWriter(unpacked))
        except ValueError:
            damaged = True
        unpacked.seek(0)
        yield from _chunks(unpacked)
    if damaged:
        raise Unreadable("the compressed file is damaged")
