"""Cuts a byte stream at a delimiter, in linear time and bounded memory."""

from attrs import frozen


@frozen
class Oversized:
    """Stands in for a frame past the limit. `head` is as much of it as the limit allows."""

    head: bytes


class Framer:
    """Gives the same frames however the stream is split. Empty frames are left out.

    An oversized frame is reported as soon as it passes the limit, and costs only itself.
    Bytes in `filler` are skipped between frames.
    """

    def __init__(self, delimiter: bytes, limit: int, filler: bytes = b"") -> None:
        if len(delimiter) != 1:
            raise ValueError("the delimiter must be one byte")
        self._delimiter = delimiter
        self._limit = limit
        self._filler = filler
        self._buffer = bytearray()
        self._skipping = False

    @property
    def unfinished(self) -> bytes:
        """The start of a frame whose delimiter has not come."""
        return bytes(self._buffer)

    def feed(self, data: bytes) -> list[bytes | Oversized]:
        """Return the frames that `data` completes, without their delimiters."""
        frames: list[bytes | Oversized] = []
        *ended, rest = data.split(self._delimiter)
        for piece in ended:
            self._extend(piece, frames)
            if self._buffer:
                frames.append(bytes(self._buffer))
                self._buffer.clear()
            self._skipping = False
        if rest:
            self._extend(rest, frames)
        return frames

    def _extend(self, piece: bytes, frames: list[bytes | Oversized]) -> None:
        if self._skipping:
            return
        self._buffer += piece if self._buffer else piece.lstrip(self._filler)
        if len(self._buffer) > self._limit:
            frames.append(Oversized(bytes(self._buffer[: self._limit])))
            self._buffer.clear()
            self._skipping = True
