"""Peers that behave badly. Each function is one bout, on a socket that it is given by `dial`."""

import socket
import struct
import threading
import time
from contextlib import suppress
from itertools import count

from tests.samples import request_packet, wire

_numbers = count(4_000_000_000)


def _request():
    return wire(request_packet(f"BAD{next(_numbers)}"))


def _read_to_end(link):
    with suppress(OSError):
        while link.recv(1 << 16):
            pass


def reset(dial, chance):
    with dial() as link:
        link.sendall(_request() + _request()[: chance.randrange(100)])
        link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


def half_close(dial, chance):
    with dial() as link:
        request = _request()
        link.sendall(request)
        link.shutdown(socket.SHUT_WR)
        assert link.recv(100) == b"MI02" + request[4:17] + b"\x04", "no 02 after a half-close"
        assert link.recv(100) == b""


def go_silent(dial, chance):
    with dial() as link:
        link.sendall(_request()[:50])
        time.sleep(0.3)


def drip(dial, chance):
    with dial() as link:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        request = _request()
        for byte in request:
            link.sendall(bytes([byte]))
            time.sleep(chance.uniform(0, 0.004))
        assert link.recv(100) == b"MI02" + request[4:17] + b"\x04", "no 02 for a dripped request"


def never_read(dial, chance):
    """Each of these is echoed in a Type 99, so the node must cut the circuit off."""
    with dial() as link:
        try:
            for _ in range(20_000):
                link.sendall(b"MI04\x1e\x1e" + b"x" * 3900 + b"\x04")
        except ConnectionError:
            return
    raise AssertionError("a peer that never reads was not cut off")


def flood(dial, chance):
    kinds = [_request, lambda: b"MI90\x04", lambda: b"\x04", lambda: chance.randbytes(200)]
    data = b"".join(chance.choice(kinds)() for _ in range(4000)) + b"x" * 1_000_000 + b"\x04"
    with dial() as link:
        reader = threading.Thread(target=_read_to_end, args=(link,))
        reader.start()
        link.sendall(data)
        link.shutdown(socket.SHUT_WR)
        reader.join()


def storm(dial, chance):
    links = [dial() for _ in range(200)]
    for link in links:
        link.close()


BEHAVIOURS = (reset, half_close, go_silent, drip, never_read, flood, storm)
