"""The state of EISEC's links and password, read when metrics are asked for."""

from collections.abc import Callable, Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from mtnd.eisec.client import LOGGED_ON, Client


class EisecGauges(Collector):
    def __init__(self, client: Callable[[], Client | None]) -> None:
        self._client = client

    def collect(self) -> Iterator[GaugeMetricFamily]:
        up = GaugeMetricFamily(
            "mtnd_eisec_link_up", "Whether an EISEC server is logged on.", labels=["server"]
        )
        age = GaugeMetricFamily(
            "mtnd_eisec_password_age_seconds", "Since the EISEC password was set or changed."
        )
        if client := self._client():
            for link in client.status():
                up.add_metric([link["server"]], int(link["state"] == LOGGED_ON))
            if (seconds := client.password_age) is not None:
                age.add_metric([], seconds)
        yield from (up, age)
