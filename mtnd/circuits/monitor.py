"""The eavesdrop client: it only listens."""

from mtnd.circuits.circuit import Circuit
from mtnd.circuits.dialling import DiallingFactory
from mtnd.dispatch.events import MONITOR
from mtnd.mtn.records import MAX_ECHO


class MonitorProtocol(Circuit):
    role = MONITOR
    FRAME_LIMIT = MAX_ECHO


class MonitorFactory(DiallingFactory):
    circuit = MonitorProtocol
