"""Mutual TLS on a blocking socket, with a node's ciphers and a node's rules for a name."""

import select
import socket
import time
from contextlib import suppress

from OpenSSL import SSL, crypto

from mtnd.circuits.handshake import Handshake
from mtnd.circuits.tls import Demand, certificate_fault, handshake_fault

_READ_SIZE = 16384


class TlsError(OSError):
    def __init__(self, why: str) -> None:
        super().__init__(f"TLS failed: {why}")


class TlsSocket:
    """OpenSSL sees only bytes that have come, so half a record never holds up a deadline."""

    def __init__(self, line: socket.socket, demand: Demand) -> None:
        self._line = line
        self._name = demand.name
        self._fault: str | None = None
        self._tls = SSL.Connection(demand.trust.context)
        self._tls.set_verify(SSL.VERIFY_PEER, self._verify)
        self._tls.set_tlsext_host_name(demand.name.encode())
        self._tls.set_connect_state()

    def shake_hands(self, seconds: float) -> bytes:
        """Gives what the server has already said."""
        deadline = time.monotonic() + seconds
        while not self._advance():
            left = deadline - time.monotonic()
            if left <= 0 or not select.select([self], [], [], left)[0]:
                raise TlsError(f"the handshake took more than {seconds:g} s; does it speak TLS?")
            if not self._take_in():
                raise TlsError("the other end hung up during the handshake")
        # Under TLS 1.3 the server's verdict on our certificate is its next record, if any.
        if self._tls.get_protocol_version_name() == "TLSv1.3":
            select.select([self], [], [], Handshake.VERDICT_SECONDS)
        if select.select([self], [], [], 0)[0]:
            self._take_in()
        with suppress(BlockingIOError):
            return self._decrypt()
        return b""

    def recv(self, _: int) -> bytes:
        """Call it when the socket is readable. Raises BlockingIOError if that gave no data."""
        return self._decrypt() if self._take_in() else b""

    def sendall(self, data: bytes) -> None:
        try:
            self._tls.sendall(data)
        except SSL.Error as error:
            raise self._failure(error) from None
        self._flush()

    def shutdown(self, how: int) -> None:
        with suppress(SSL.Error):
            self._tls.shutdown()
        self._flush()
        self._line.shutdown(how)

    def fileno(self) -> int:
        return self._line.fileno()

    def close(self) -> None:
        self._line.close()

    def _advance(self) -> bool:
        try:
            self._tls.do_handshake()
        except SSL.WantReadError:
            return False
        except SSL.Error as error:
            raise self._failure(error) from None
        finally:
            # Also after a failure, whose alert tells the server why. If the server has gone, the
            # next read finds its reason.
            with suppress(OSError):
                self._flush()
        return True

    def _take_in(self) -> bool:
        data = b""
        with suppress(ConnectionResetError):
            data = self._line.recv(_READ_SIZE)
        if data:
            self._tls.bio_write(data)
        return bool(data)

    def _decrypt(self) -> bytes:
        data = b""
        try:
            while True:
                data += self._tls.recv(_READ_SIZE)
        except SSL.WantReadError:
            if not data:
                raise BlockingIOError from None
        except SSL.ZeroReturnError:
            pass
        except SSL.Error as error:
            if not data:
                raise self._failure(error) from None
        return data

    def _flush(self) -> None:
        with suppress(SSL.WantReadError):
            while True:
                self._line.sendall(self._tls.bio_read(_READ_SIZE))

    def _verify(
        self, _: SSL.Connection, shown: crypto.X509, code: int, depth: int, ok: int
    ) -> bool:
        self._fault = self._fault or certificate_fault(shown, code, depth, ok, self._name)
        return self._fault is None

    def _failure(self, error: SSL.Error) -> TlsError:
        return TlsError(self._fault or handshake_fault(error))
