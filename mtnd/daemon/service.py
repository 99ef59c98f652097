"""Starts and stops everything, in order."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from twisted.application.service import Service
from twisted.internet.defer import Deferred
from twisted.logger import Logger

from mtnd.clocks import make_steady
from mtnd.config import Config, ConfigError
from mtnd.config.advice import setting_warnings
from mtnd.daemon.access import access_warnings
from mtnd.daemon.https import HttpsFactory
from mtnd.daemon.launch import (
    Launch,
    raise_descriptor_limit,
    tell_systemd_ready,
    tune_garbage_collector,
)
from mtnd.daemon.ownership import Owner, hand_over
from mtnd.daemon.ports import Ports
from mtnd.daemon.reloading import Reloader
from mtnd.daemon.serving import Serving, endpoints
from mtnd.node.context import NodeContext
from mtnd.storage.journal import StorageError
from mtnd.storage.sqlite.journal import SqliteJournal
from mtnd.storage.state_folder import StateFolder
from mtnd.storage.tokens import FIRST_TOKEN_FILE, FileTokenSource, Tokens, TokensInForce
from mtnd.threads import result_now
from mtnd.web.site import WebFactory

if TYPE_CHECKING:
    from mtnd.daemon.cluster import Cluster

_log = Logger()


class Daemon(Service):
    """TCP ports are bound as root, and files are opened only once `--uid` has taken effect."""

    def __init__(self, reactor: Any, config: Config, launch: Launch | None = None) -> None:
        self._reactor = reactor
        self._launch = launch or Launch()
        self._prepared = False
        self._folder = StateFolder(config.state_dir)
        self._ports = Ports(reactor)
        self._context = context = NodeContext(config, reactor)
        self._token_files = Tokens(config.state_dir)
        self._cluster: Cluster | None = None
        if config.cluster:
            from mtnd.daemon import cluster

            self._cluster = cluster.Cluster(reactor, context, self._turn_to, self._wind_down)
            self._serving = self._cluster.serving
        else:
            tokens = TokensInForce(reactor, FileTokenSource(reactor, self._token_files))
            journal = SqliteJournal(reactor, config.state_dir, config.agency)
            self._serving = Serving(reactor, context, journal, tokens)
        self._web = WebFactory(reactor, self._serving.api)
        self._https = (
            HttpsFactory(context, self._web) if config.api and config.api.uses_tls else None
        )
        self._reloader = Reloader(reactor, self._serving.node, [])

    def privilegedStartService(self) -> None:
        launch, config = self._launch, self._context.config
        self._prepared = True
        make_steady(self._reactor)
        raise_descriptor_limit()
        tune_garbage_collector()
        with self._refusing_to_start():
            self._check_identity()
            self._listen(on_files=False)
            if launch.uid and launch.gid is not None and os.geteuid() == 0:
                hand_over(config, Owner(launch.uid, launch.gid), launch.log_file)

    def startService(self) -> None:
        # `twist`, unlike twistd, has no privileged step.
        if not self._prepared:
            self.privilegedStartService()
        config = self._context.config
        with self._refusing_to_start():
            self._folder.claim()
            self._token_files.ensure_first()
            self._listen(on_files=True)
            result_now(self._serving.api.tokens.refresh())
            if self._cluster:
                self._cluster.start()
            else:
                result_now(self._serving.node.start())
                self._serving.start()
                self._turn_to(self._serving, active=True)
        self.running = 1
        for warning in (*setting_warnings(config), *access_warnings(config)):
            _log.warn("{warning}", warning=warning)
        self._launch.reload_signal.deliver_to(
            lambda: self._reactor.callFromThread(self._reloader.reload)
        )
        # Not sooner, for only then does SIGTERM stop the node in good order.
        if self._cluster:
            self._cluster.settled.addCallback(lambda _: self._announce(config))
        else:
            self._reactor.callWhenRunning(self._announce, config)

    def stopService(self) -> "Deferred[None]":
        return Deferred.fromCoroutine(self._stop())

    async def _stop(self) -> None:
        if not self.running:
            return
        self.running = 0
        self._reloader.stop()
        if self._cluster:
            await self._cluster.stop()
            await self._ports.close()
        else:
            await self._wind_down(self._serving)
        self._folder.release()

    async def _wind_down(self, serving: Serving) -> None:
        await serving.hang_up()
        await self._ports.close()
        await serving.stop()

    def _turn_to(self, serving: Serving, active: bool) -> None:
        """Calls and reloads go to this one from now on. Only the active one takes circuits."""
        self._serving = serving
        self._web.serve(serving.api)
        followers = [self._https.reload] if self._https else []
        self._reloader.turn_to(serving.node, (serving.followers if active else []) + followers)
        if active:
            self._ports.admit(serving.factories)
            self._reloader.start()
        else:
            self._ports.refuse()

    def _check_identity(self) -> None:
        """twistd would say this only in its log."""
        uid, gid = self._launch.uid, self._launch.gid
        if os.geteuid() and (uid not in (None, os.geteuid()) or gid not in (None, os.getegid())):
            raise ConfigError("--uid and --gid need a start as root")

    def _listen(self, on_files: bool) -> None:
        config = self._context.config
        for key, endpoint in endpoints(config).items():
            if (endpoint.kind == "unix") == on_files:
                self._ports.listen(key, endpoint)
        if config.api and (config.api.listen.kind == "unix") == on_files:
            self._ports.listen("api.listen", config.api.listen, self._https or self._web)

    def _announce(self, config: Config) -> None:
        tell_systemd_ready()
        _log.info("{agency} is ready", agency=config.agency)
        if config.api and "port" in config.api.listen.options:
            _log.info(
                "The board and API are at {scheme}://{address}/ and their token is in {file}",
                scheme="https" if config.api.uses_tls else "http",
                address=str(config.api.listen.from_this_host),
                file=os.fspath(config.state_dir / FIRST_TOKEN_FILE),
            )

    @contextmanager
    def _refusing_to_start(self) -> Iterator[None]:
        try:
            yield
        except (ConfigError, StorageError) as error:
            self._launch.refuse(str(error))
        except ImportError as error:
            self._launch.refuse(f"{error}; can this user read Python and its packages?")
