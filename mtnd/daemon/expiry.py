"""Tells a person before a certificate's end takes the circuits down."""

from twisted.internet.task import LoopingCall

from mtnd.clocks import cancel, every
from mtnd.config.advice import certificate_warnings
from mtnd.daemon.part import Part
from mtnd.dispatch.alerts import AlertKey

_EXPIRING = AlertKey("certificate-expiring")


class ExpiryPart(Part):
    CHECK_SECONDS = 86400

    _loop: LoopingCall | None = None

    def start(self) -> None:
        self._loop = every(self.node.context.clock, self.CHECK_SECONDS, self.reload)
        self.reload()

    def reload(self) -> None:
        context = self.node.context
        if warnings := list(certificate_warnings(context.config, context.now())):
            self.node.alerting.raise_soon(_EXPIRING, "; ".join(warnings))
        else:
            self.node.alerting.clear_soon(_EXPIRING)

    async def stop(self) -> None:
        cancel(self._loop)
