"""`twistd mtnd`: its options, and the service that they make."""

import sys
from typing import ClassVar

from twisted.python import usage

from mtnd.config import ConfigError, load_config
from mtnd.daemon.service import Daemon


class Options(usage.Options):
    """Run an mtnd node."""

    synopsis = "[--config FILE]"
    optParameters: ClassVar = [
        ["config", "c", None, "The TOML configuration. Without one, a node for trying things out."]
    ]

    def postOptions(self) -> None:
        # The state folder's lock does this job, and a stale or shared pid file blocks a start.
        asked_for = any(argument.startswith("--pid") for argument in sys.argv)
        if self.in_foreground and self.parent is not None and not asked_for:
            self.parent["pidfile"] = ""

    @property
    def in_foreground(self) -> bool:
        return self.parent is None or bool(self.parent.get("nodaemon", True))


def makeService(options: Options) -> Daemon:
    from twisted.internet import reactor

    try:
        config = load_config(options["config"])
    except ConfigError as error:
        sys.exit(f"mtnd: {error}")
    return Daemon(reactor, config, in_foreground=options.in_foreground)
