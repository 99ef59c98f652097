"""What a standby does: keep its day logs up, and say whether it could take over."""

from collections import Counter

from prometheus_client import CollectorRegistry
from twisted.logger import Logger

from mtnd.config.upkeep import RetentionSettings
from mtnd.daemon.retention import RetentionPart
from mtnd.daemon.serving import Serving
from mtnd.dispatch.alerts import Alert, AlertKey
from mtnd.eisec.vault import Runner, Vault
from mtnd.storage.journal import StorageError
from mtnd.threads import result_now

_log = Logger()


class _LogRetentionOnly(RetentionPart):
    """The journal is left to the active node."""

    async def _check_journal(self) -> None:
        pass

    async def _prune_journal(
        self, settings: RetentionSettings, done: Counter[str], faults: list[Exception]
    ) -> None:
        pass


class Standby:
    """Its Serving is never started, and whatever that would record is dropped."""

    def __init__(self, serving: Serving, name: str) -> None:
        self._serving = serving
        self._name = name
        self._context = context = serving.node.context
        self._work = serving.node.work
        self._logs = serving.node.day_logs
        # The one that had the logs while this node was last active.
        self.former_writer = self._logs
        self._retention = _LogRetentionOnly(context.clock, serving.node, CollectorRegistry())
        result_now(self._work.close())
        self._logging = False
        self._stored_at_first: int | None = None
        self._lost_since: float | None = None
        self._database_fault: str | None = None
        self._account_fault: str | None = None

    @property
    def problem(self) -> str | None:
        """Why it could not take over, or not in full."""
        behind = "its day logs are behind" if self._logs.failing else None
        return self._database_fault or self._account_fault or behind

    def reached_database(self) -> None:
        if self._work.failure:
            _log.info("The database works again")
        self._work.failure = self._lost_since = self._database_fault = None

    def lost_database(self, why: str, patience: float) -> None:
        self._database_fault, now = why, self._context.clock.seconds()
        self._lost_since = self._lost_since or now
        if now - self._lost_since >= patience:
            self.fail(why)

    def fail(self, why: str) -> None:
        """Page someone, since there may be no active node to do it."""
        self._database_fault = why
        if self._work.failure is None:
            text = f"Node {self._name} cannot take over, and there may be no active node: {why}"
            _log.critical("{text}", text=text)
            now = self._context.now()
            self._work.failure = alert = Alert(0, AlertKey("journal-failing"), text, now, now)
            for listener in self._work.on_failure:
                listener(alert)

    def share(self, failure: Alert) -> None:
        """One that was paged while this node was active."""
        self._work.failure, self._database_fault = failure, failure.text

    async def log_through(self, announced: int, stored: int) -> None:
        """No further, since the active node may take later events back. Raises StorageError."""
        if self._stored_at_first is None:
            self._stored_at_first = stored
        # After a crash the logs may hold more than is announced, and must be compared with it all.
        if announced < self._stored_at_first:
            return
        reader = self._work.reader
        behind, reader.last_seq = reader.last_seq < announced, max(reader.last_seq, announced)
        if not self._logging:
            self._require_logs_free()
            await self._work.journal.open()
            await self._logs.start()
            self._logging = True
            self._retention.start()
        elif behind:
            self._logs.catch_up()

    async def stop_logging(self) -> None:
        """After this another writer may have the logs. Raises StorageError."""
        if self._logging:
            self._logging = False
            await self._retention.stop()
            # This ends a long catching up.
            await self._work.journal.close()
            await self._logs.stop()
        self._require_logs_free()

    async def check_account(self, run: Runner) -> None:
        """The key is a file on each host, and a takeover is too late to find it missing."""
        config, store, fault = self._context.config, self._context.account_store, None
        if config.eisec and store and (sealed := await store.load()):
            try:
                await Vault(config.state_dir, config.eisec, run).unseal(sealed)
            except StorageError as error:
                fault = f"it cannot open the EISEC account: {error}"
        self._account_fault = fault

    async def stop(self) -> None:
        await self._work.at_most_a_commit(self.stop_logging())
        await self._logs.stop()
        await self._serving.pager.stop()

    def _require_logs_free(self) -> None:
        if self._logs.closing or self.former_writer.closing:
            raise StorageError("a write to its day logs has not ended")
