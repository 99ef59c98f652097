"""The MTN server: requestors call it."""

from mtnd.circuits.answering import AnsweringFactory
from mtnd.circuits.circuit import Circuit
from mtnd.dispatch.events import SERVER


class MtnServerProtocol(Circuit):
    role = SERVER


class MtnServerFactory(AnsweringFactory):
    circuit = MtnServerProtocol
