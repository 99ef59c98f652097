"""MTN servers written from the specification alone: they import nothing of mtnd's.

`Vendor` is correct but unlike mtnd. Each subclass has one bug of the kind that real programs have.
"""

import os
import re
import socket
import threading
import time
from contextlib import suppress

FS, RS, EOT = b"\x1c", b"\x1e", b"\x04"


class Vendor:
    """Numbers its incidents, assigns units, chats unasked, and keeps every separator."""

    def __init__(self, tls=None):
        self.tls = tls
        self.stream = b""
        self.calls = []
        self.incidents = {}
        self.eavesdroppers = []
        self._sockets, self._threads = [], []
        self.port = self._listen(self._serve)
        self.eavesdrop_port = self._listen(self.eavesdroppers.append)

    def stop(self):
        for each in self._sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        for thread in self._threads:
            thread.join(30)
        for each in self._sockets:
            each.close()

    def _listen(self, serve):
        listener = socket.create_server(("127.0.0.1", 0))
        self._sockets.append(listener)

        def accept():
            with suppress(OSError):
                while True:
                    line = listener.accept()[0]
                    if self.tls:
                        line = self.tls.wrap_socket(line, True, do_handshake_on_connect=False)
                    self._sockets.append(line)
                    if self.tls:
                        line.do_handshake()
                    serve(line)

        self._threads.append(threading.Thread(target=accept, daemon=True))
        self._threads[-1].start()
        return listener.getsockname()[1]

    def _serve(self, line):
        self.calls.append(line.getpeername()[0])
        self.line = line
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # As in a real program, an exception ends the circuit.
        with line, suppress(OSError, ValueError):
            self.greet()
            for packet in self.packets():
                self.echo(b"R", packet)
                self.handle(self.parse(packet))

    def greet(self):
        self.say(b"MI80Dispatch" + FS + b"All" + FS + b"Good morning.\r\nMI91 is not an answer")

    def reads(self):
        while data := self.line.recv(8192):
            self.stream += data
            yield data

    def packets(self):
        held = b""
        for data in self.reads():
            *whole, held = (held + data).split(EOT)
            yield from whole

    def parse(self, packet):
        bare = re.sub(rb"(^|[\x1c\x1e])[\t-\r]+", rb"\1", packet)
        return [record.split(FS) for record in bare.split(RS)]

    def handle(self, records):
        kind, incident = records[0][0][:4], records[0][0][4:]
        if kind == b"MI90":
            self.here()
        elif kind in (b"MI01", b"MI06") and incident in self.incidents:
            self.repeated(incident)
        elif kind in (b"MI01", b"MI06"):
            self.incidents[incident] = b"V%04d" % len(self.incidents)
            (self.acknowledge if kind == b"MI01" else self.take_over)(incident)
        elif kind == b"MI05":
            self.more(incident)
        elif kind != b"MI03":
            self.unknown(kind)

    def here(self):
        self.say(b"MI91" + RS)

    def acknowledge(self, incident):
        ids = incident + FS + self.incidents[incident] + RS + b"\r\n"
        self.say(b"MI80" + FS + FS + b"MI02" + incident)
        self.say(b"MI02" + ids + b"A NEW RECORD" + RS)
        for status in (b"DI", b"RG"):
            self.say(b"MI04" + ids + b"M7" + FS + b"AAM" + RS + status)

    def take_over(self, incident):
        self.say(b"MI02" + incident)

    def more(self, incident):
        self.acknowledge(incident)

    def repeated(self, incident):
        pass

    def unknown(self, kind):
        pass

    def say(self, packet):
        self.echo(b"S", packet)
        for piece in (packet[:3], packet[3:] + EOT + b"\r\n"):
            self.line.sendall(piece)

    def echo(self, flag, packet):
        self.broadcast(b"RCFDMI01CFD3900000000" + RS * 5 + b"Pat Example has fallen")
        self.broadcast(flag + b"SOT" + packet.lstrip())

    def broadcast(self, record):
        for line in self.eavesdroppers:
            with suppress(OSError):
                line.sendall(record + EOT)


class ReturnsThePoll(Vendor):
    def here(self):
        self.say(b"MI90")


class AcknowledgesItsOwnNumber(Vendor):
    def acknowledge(self, incident):
        self.say(b"MI02" + self.incidents[incident] + FS + incident)


class DispatchesWithoutAcknowledging(Vendor):
    def acknowledge(self, incident):
        self.say(b"MI04" + incident + RS + b"M7" + RS + b"DI")


class ForgetsTheEot(Vendor):
    def say(self, packet):
        self.line.sendall(packet + b"\n")


class TakesType05ForARepeat(Vendor):
    def more(self, incident):
        self.repeated(incident)


class IgnoresHandOffs(Vendor):
    def take_over(self, incident):
        pass


class TakesAHandOffForARequest(Vendor):
    def take_over(self, incident):
        self.acknowledge(incident)


class ForgetsBetweenReads(Vendor):
    def packets(self):
        for data in self.reads():
            yield from data.split(EOT)[:-1]


class TakesOnePacketARead(Vendor):
    def packets(self):
        held = b""
        for data in self.reads():
            held += data
            if EOT in held:
                packet, _, held = held.partition(EOT)
                yield packet


class ClearsItsBufferAfterAPacket(Vendor):
    def packets(self):
        held = b""
        for data in self.reads():
            *whole, held = (held + data).split(EOT)
            held = b"" if whole else held
            yield from whole


class NeedsTheRequestorsId(Vendor):
    def handle(self, records):
        if records[0][0].startswith(b"MI01"):
            _incident, _requestors_id = records[0][:2]
        super().handle(records)


class CountsOnEveryField(Vendor):
    def handle(self, records):
        if len(records) < 4 or len(records[3]) >= 10:
            super().handle(records)


class KeepsCarriageControl(Vendor):
    def parse(self, packet):
        return [record.split(FS) for record in packet.split(RS)]


class ReadsLines(Vendor):
    def packets(self):
        for packet in super().packets():
            yield packet.splitlines()[-1]


class UnpacksExactly(Vendor):
    def handle(self, records):
        if records[0][0].startswith(b"MI01"):
            _equipment, _count, _code, _response = records[1]
        super().handle(records)


class RefusesExtraRecords(Vendor):
    def handle(self, records):
        if len(records) <= 9:
            super().handle(records)


class CrashesOnUnknownTypes(Vendor):
    def unknown(self, kind):
        raise ValueError(kind)


class ComplainsOfUnknownTypes(Vendor):
    def unknown(self, kind):
        self.say(b"MI99Unknown message type code" + RS + kind[1:])


class CrashesOnRepeats(Vendor):
    def repeated(self, incident):
        raise ValueError("duplicate key")


class AcknowledgesRepeats(Vendor):
    def repeated(self, incident):
        self.acknowledge(incident)


class CountsThePacketType(Vendor):
    limit = 4000

    def packets(self):
        return (packet for packet in super().packets() if len(packet) <= self.limit)


class HasRoomForExactlyTheLongest(CountsThePacketType):
    limit = 4001


class EchoesTheTimestamp(Vendor):
    def echo(self, flag, packet):
        self.broadcast(flag + b"3900000000SOT" + packet)


class EchoesOnlyWhatItReceives(Vendor):
    def echo(self, flag, packet):
        if flag == b"R":
            super().echo(flag, packet)


class EchoesItsOwnCode(Vendor):
    def echo(self, flag, packet):
        self.broadcast(flag + b"AMR" + packet)


class DrivesTheTerminal(Vendor):
    def greet(self):
        self.say(b"MI80" + FS + FS + b"\x1b[2J\x9b caf\xe9")


class Silent(Vendor):
    def say(self, packet):
        pass


class HangsUp(Vendor):
    def greet(self):
        raise ValueError("unknown caller")


class Drips(Vendor):
    def greet(self):
        for _ in range(6000):
            self.line.sendall(b"M")
            time.sleep(0.01)


class StopsInsideARecord(Vendor):
    def greet(self):
        os.write(self.line.fileno(), b"\x17\x03\x03\x01\x00half")

    def say(self, packet):
        pass


class FallsOutOfTls(Vendor):
    def say(self, packet):
        os.write(self.line.fileno(), packet + EOT)

    def greet(self):
        pass


class Floods(Vendor):
    burst = (b"MI80" + FS + FS + b"chatter" + EOT) * 1000

    def greet(self):
        until = time.monotonic() + 60
        while time.monotonic() < until:
            self.line.sendall(self.burst)


class FloodsWithoutEot(Floods):
    burst = b"x" * 65536
