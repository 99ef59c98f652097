"""Opens a socket to the API of a node on this host."""

import socket

from mtnd.cli.errors import Failed
from mtnd.config import Config


def connect_to_api(config: Config, timeout: float) -> socket.socket:
    assert config.api is not None
    listen = config.api.listen
    if listen.kind == "unix":
        link = socket.socket(socket.AF_UNIX)
        link.settimeout(timeout)
        try:
            link.connect(listen.options["address"])
        except OSError:
            link.close()
            raise
        return link
    if listen.kind not in ("tcp", "tcp6"):
        raise Failed(f"api.listen: this command cannot tell how to reach a {listen.kind} endpoint")
    return socket.create_connection(listen.from_this_host, timeout)
