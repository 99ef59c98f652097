"""Starts and stops everything, in order."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from prometheus_client import CollectorRegistry
from twisted.application.service import Service
from twisted.internet.defer import Deferred
from twisted.internet.task import deferLater
from twisted.logger import Logger

from mtnd.clocks import make_steady
from mtnd.config import Config, ConfigError
from mtnd.config.advice import setting_warnings
from mtnd.daemon.access import access_warnings, preload
from mtnd.daemon.eisec import EisecPart
from mtnd.daemon.expiry import ExpiryPart
from mtnd.daemon.https import HttpsFactory
from mtnd.daemon.launch import (
    Launch,
    calm_garbage_collector,
    raise_descriptor_limit,
    tell_systemd_ready,
)
from mtnd.daemon.metrics import MetricsPart
from mtnd.daemon.ownership import Owner, hand_over
from mtnd.daemon.part import Part
from mtnd.daemon.plans import PlanPart
from mtnd.daemon.ports import Ports
from mtnd.daemon.reloading import Reloader
from mtnd.daemon.retention import RetentionPart
from mtnd.daemon.timekeeping import TimePart
from mtnd.node.context import NodeContext
from mtnd.node.node import Node
from mtnd.node.pager import Pager
from mtnd.node.peer_connector import PeerConnector
from mtnd.node.raw_link import RawLinkFactory
from mtnd.storage.journal import StorageError
from mtnd.storage.sqlite.journal import SqliteJournal
from mtnd.storage.state_folder import StateFolder
from mtnd.storage.tokens import FIRST_TOKEN_FILE, FileTokenSource, Tokens, TokensInForce
from mtnd.threads import result_now
from mtnd.web.api import Api
from mtnd.web.site import WebFactory

_log = Logger()

PARTS: tuple[type[Part], ...] = (
    PlanPart,
    EisecPart,
    TimePart,
    RetentionPart,
    ExpiryPart,
    MetricsPart,
)


class Daemon(Service):
    """TCP ports are bound as root, and files are opened only once `--uid` has taken effect."""

    # How long the last packets and notes get to leave.
    FAREWELL_SECONDS = 0.1
    # How long a part may hold up the shutdown note.
    PART_STOP_SECONDS = 10.0

    def __init__(self, reactor: Any, config: Config, launch: Launch | None = None) -> None:
        self._reactor = reactor
        self._launch = launch or Launch()
        self._prepared = False
        self._folder = StateFolder(config.state_dir)
        self._ports = Ports(reactor)
        self.node = Node(
            NodeContext(config, reactor), SqliteJournal(reactor, config.state_dir, config.agency)
        )
        self._connector = PeerConnector(reactor, self.node)
        self._pager = Pager(reactor, self.node.work, self.node.alerting)
        metrics = CollectorRegistry()
        self._parts = [part(reactor, self.node, metrics) for part in PARTS]
        self._token_files = Tokens(config.state_dir)
        tokens = TokensInForce(reactor, FileTokenSource(reactor, self._token_files))
        self._api = Api(self.node, tokens)
        for part in self._parts:
            self.node.amenders.append(part.amend)
            self._api.extend(part.routes(), part.schemas(), part.status, part.describe)
        self._web: Any = WebFactory(reactor, self._api)
        followers = [part.reload for part in self._parts]
        followers += [self._connector.reload, self._review]
        if config.api and config.api.uses_tls:
            self._web = HttpsFactory(self.node.context, self._web)
            followers.append(self._web.reload)
        self._reloader = Reloader(reactor, self.node, followers)

    def privilegedStartService(self) -> None:
        launch, config = self._launch, self.node.context.config
        self._prepared = True
        make_steady(self._reactor)
        raise_descriptor_limit()
        calm_garbage_collector()
        with self._refusing_to_start():
            self._check_identity()
            self._listen(on_files=False)
            if launch.uid and launch.gid is not None and os.geteuid() == 0:
                preload()
                hand_over(config, Owner(launch.uid, launch.gid), launch.log_file)

    def startService(self) -> None:
        # `twist`, unlike twistd, has no privileged step.
        if not self._prepared:
            self.privilegedStartService()
        config = self.node.context.config
        with self._refusing_to_start():
            self._folder.claim()
            self._token_files.ensure_first()
            result_now(self._api.tokens.refresh())
            self._listen(on_files=True)
            result_now(self.node.start())
            for part in self._parts:
                part.start()
        self._connector.start()
        self._reloader.start()
        self.running = 1
        for warning in (*setting_warnings(config), *access_warnings(config)):
            _log.warn("{warning}", warning=warning)
        self._launch.reload_signal.deliver_to(
            lambda: self._reactor.callFromThread(self._reloader.reload)
        )
        # Not sooner, for only then does SIGTERM stop the node in good order.
        self._reactor.callWhenRunning(self._announce, config)

    def stopService(self) -> "Deferred[None]":
        return Deferred.fromCoroutine(self._stop())

    async def _stop(self) -> None:
        if not self.running:
            return
        self.running = 0
        self._reloader.stop()
        self._connector.stop()
        await self.node.begin_stopping()
        self._api.stop()
        await self._ports.close()
        for part in reversed(self._parts):
            with _log.failuresHandled("A part did not stop cleanly"):
                stopping = Deferred.fromCoroutine(part.stop())
                await stopping.addTimeout(self.PART_STOP_SECONDS, self._reactor)
        await deferLater(self._reactor, self.FAREWELL_SECONDS)
        await self.node.stop()
        self._folder.release()

    def _review(self) -> None:
        self.node.cad.review()
        self.node.circuits.forget_unconfigured()

    def _check_identity(self) -> None:
        """twistd would say this only in its log."""
        uid, gid = self._launch.uid, self._launch.gid
        if os.geteuid() and (uid not in (None, os.geteuid()) or gid not in (None, os.getegid())):
            raise ConfigError("--uid and --gid need a start as root")

    def _listen(self, on_files: bool) -> None:
        config = self.node.context.config
        for key, endpoint, factory in (
            ("server.listen", config.server.listen, self._connector.server),
            ("server.eavesdrop", config.server.eavesdrop, self._connector.eavesdrop),
            ("api.listen", config.api and config.api.listen, self._web),
            ("cad.socket", config.cad.socket, RawLinkFactory(self.node)),
        ):
            if endpoint and (endpoint.kind == "unix") == on_files:
                self._ports.listen(key, endpoint, factory)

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
