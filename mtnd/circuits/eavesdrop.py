"""The eavesdrop server of section 9: it only talks."""

from mtnd.circuits.answering import AnsweringFactory
from mtnd.circuits.circuit import Circuit
from mtnd.dispatch.events import EAVESDROP


class EavesdropProtocol(Circuit):
    role = EAVESDROP

    def dataReceived(self, data: bytes) -> None:
        """Discarded, as the specification says."""


class EavesdropFactory(AnsweringFactory):
    circuit = EavesdropProtocol
