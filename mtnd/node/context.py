"""What every part of a node is given."""

import time

from attrs import define
from twisted.internet.interfaces import IReactorTime

from mtnd.clocks import WallClock
from mtnd.config import Config
from mtnd.eisec.vault import AccountStore


@define
class NodeContext:
    """Read `config` at each use, since a reload replaces it."""

    config: Config
    clock: IReactorTime
    now: WallClock = time.time
    # In a cluster, where the EISEC account is kept instead of in a file.
    account_store: AccountStore | None = None

    @property
    def agency(self) -> str:
        return self.config.agency

    def reply_deadline(self, since: float) -> float:
        """The last moment to pass on or answer a request that may date from `since`.

        It is a little short of the reply timer, to leave time for the network.
        """
        return since + 0.9 * self.config.timers.reply

    def on_steady_clock(self, wall_time: float) -> float:
        """A past moment as `clock` has it. One that seems to lie ahead is taken as now."""
        return self.clock.seconds() - max(self.now() - wall_time, 0)
