"""The `[time]` and `[retention]` sections."""

import re
from pathlib import Path
from typing import Any

from attrs import frozen

from mtnd.config.addresses import HostPort, parse_host_port
from mtnd.config.schema import BadKey, flag, list_of, seconds, setting, text, whole_number

TIME_PORT = 37

_days = whole_number(1, 36500)


def _time_server(value: Any, folder: Path) -> HostPort:
    given = text(value, folder).strip()
    try:
        return parse_host_port(given if re.search(r":[0-9]+$", given) else f"{given}:{TIME_PORT}")
    except ValueError:
        raise ValueError(
            f"must be HOST or HOST:PORT, as in 10.1.2.3 or [fd00::3]:37, not {value!r}"
        ) from None


@frozen
class TimeSettings:
    servers: tuple[HostPort, ...] = setting(list_of(_time_server))
    max_skew: float = setting(seconds, 10.0)
    interval: float = setting(seconds, 86400.0)
    timeout: float = setting(seconds, 5.0)

    def __attrs_post_init__(self) -> None:
        if not self.servers:
            raise BadKey("servers", "must name a server; leave [time] out to ask none")
        if self.max_skew < 1:
            raise BadKey("max_skew", "must be 1 or more, since a time server gives whole seconds")


@frozen
class RetentionSettings:
    compress_logs: bool = setting(flag, False)
    log_days: int | None = setting(_days, None)
    journal_days: int | None = setting(_days, None)
