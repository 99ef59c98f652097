"""TLS for the API, with a certificate that a reload can replace."""

from typing import Any

from OpenSSL import SSL
from twisted.internet.protocol import Protocol, ServerFactory
from twisted.protocols.tls import BufferingTLSTransport

from mtnd.circuits.tls import context_showing, tls_layer
from mtnd.node.context import NodeContext


class HttpsFactory(ServerFactory):
    """A stalled handshake ends by the web factory's own limits on time and connections."""

    noisy = False

    def __init__(self, context: NodeContext, web: Any) -> None:
        self._node_context = context
        self._web = web
        self._layer = tls_layer(context.clock, False, lambda: SSL.Connection(self._context))
        self.reload()

    def reload(self) -> None:
        assert self._node_context.config.api is not None
        self._context = context_showing(self._node_context.config.api.identity)

    def doStart(self) -> None:
        self._web.doStart()

    def doStop(self) -> None:
        self._web.doStop()

    def buildProtocol(self, addr: Any) -> Protocol | None:
        inner = self._web.buildProtocol(addr)
        return None if inner is None else BufferingTLSTransport(self._layer, inner)
