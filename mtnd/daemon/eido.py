"""EIDO's part in a node: the links with partners, and the notes and alerts for their state."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, cast

from prometheus_client import CollectorRegistry
from twisted.logger import Logger

from mtnd.circuits.answering import STRANGER
from mtnd.circuits.tls import Demand, Trust
from mtnd.clocks import cancel
from mtnd.config import Config
from mtnd.config.addresses import Listen
from mtnd.daemon.part import Part
from mtnd.dispatch.alerts import AlertKey
from mtnd.dispatch.events import CLIENT, LOG_OF_ROLE, SERVER, SERVER_LOG
from mtnd.dispatch.history import StoredIncident
from mtnd.dispatch.incidents import Incident
from mtnd.eido.notifier import NotifierFactory, NotifierProtocol, Publication, Subscription
from mtnd.eido.reading import Eido
from mtnd.eido.subscriber import Fault, SubscriberFactory, SubscriberProtocol
from mtnd.eido.vocabulary import eido_id_of
from mtnd.eido.websocket import EidoSocket
from mtnd.eido.writing import shape_of
from mtnd.formatting import Json, rfc3339, without_nulls
from mtnd.node.gateway import Gateway
from mtnd.node.node import Node
from mtnd.throttle import Throttle
from mtnd.web.problems import NO_INCIDENT
from mtnd.web.routing import Call, Route
from mtnd.web.schemas import NUMBER, TEXT, record

_log = Logger()

_DOWN = "eido-link-down"
_NAMES = {SERVER: "EIDO subscription from", CLIENT: "EIDO subscription to"}

# A peer and our role: theirs to us is `server`, and ours to them `client`.
_Link = tuple[str, str]


class EidoPart(Part):
    """It owns every EIDO socket, and is the notifier's `Publisher`."""

    # For each peer. The oldest gives way, since it is the likeliest to be half open.
    MAX_SOCKETS = 32

    def __init__(self, reactor: Any, node: Node, metrics: CollectorRegistry) -> None:
        super().__init__(reactor, node, metrics)
        self.gateway = Gateway(node, self._subscriptions)
        self.notifier = NotifierFactory(reactor, cast(Any, self))
        self.subscribers: dict[str, SubscriberFactory] = {}
        self._sockets: dict[_Link, list[Any]] = {}
        self._up: dict[_Link, str] = {}  # with the address
        self._since: dict[_Link, float] = {}
        self._began = node.context.now()
        self._refusals = Throttle(reactor, burst=20, interval=300)
        self._first_check: Any = None
        self._serving = False
        node.circuits.gateway = self

    @staticmethod
    def endpoints(config: Config) -> dict[str, Listen | None]:
        return {"eido.listen": config.eido_listen}

    def factories(self) -> dict[str, Any]:
        return {"eido.listen": self.notifier}

    def start(self) -> None:
        self._serving = True
        self.reload()

    def reload(self) -> None:
        if not self._serving:
            return
        config = self.node.context.config
        if config.eido:
            self.node.incidents.followers[self.gateway.publish] = lambda: True
        names = {code: name for code, peer in config.peers.items() if (name := peer.eido_tls_name)}
        trust = Trust(config.tls) if config.tls and names else None
        demands = {code: Demand(name, trust) for code, name in names.items() if trust}
        self.notifier.admit({code: peer.eido_from for code, peer in config.peers.items()}, demands)
        self._revise_subscribers(config, demands)
        for socket in self._all_sockets():
            if not self._allows(socket):
                socket.drop("the settings no longer allow it")
        self.node.work.submit(self._clear_unconfigured)
        cancel(self._first_check)
        if config.eido:
            self._first_check = self.reactor.callLater(
                2 * config.timers.redial_max, self._report_never_subscribed
            )

    async def stop(self) -> None:
        self._serving = False
        cancel(self._first_check)
        self.notifier.admit({})
        for subscriber in self.subscribers.values():
            subscriber.stopTrying()
        for socket in self._all_sockets():
            (socket.terminate if socket.role == SERVER else socket.close)("mtnd is stopping")

    def _revise_subscribers(self, config: Config, demands: dict[str, Demand]) -> None:
        earlier, self.subscribers = self.subscribers, {}
        for code, peer in config.peers.items():
            if url := peer.eido_url:
                terms = ([url.address], config.timers, peer.dial_from, demands.get(code))
                if known := earlier.pop(code, None):
                    known.revise(*terms)
                subscriber = known or SubscriberFactory(self.reactor, cast(Any, self), code, *terms)
                subscriber.path, self.subscribers[code] = url.path, subscriber
                if not known:
                    subscriber.connect()
        for subscriber in earlier.values():
            subscriber.stopTrying()

    def _allows(self, socket: Any) -> bool:
        if socket.role == SERVER:
            return self.notifier.allows(socket)
        subscriber = self.subscribers.get(socket.peer)
        return bool(subscriber and subscriber.allows(socket) and subscriber.path == socket.path)

    def _all_sockets(self) -> list[Any]:
        return [socket for some in self._sockets.values() for socket in some]

    # The API

    def routes(self) -> list[Route]:
        path, summary = "/v1/incidents/{id}/eido", "The incident as a NENA EIDO."
        answer = {"type": "object"}
        return [Route("GET", path, self._document, summary, answer, problems=NO_INCIDENT)]

    def schemas(self) -> dict[str, Json]:
        return {
            "Incident": record({}, eido_id=TEXT, shape=record({"kind": TEXT, "radius": NUMBER}))
        }

    def describe(self, incident: Incident) -> Json:
        config = self.node.context.config
        if not (isinstance(incident, StoredIncident) and (config.eido or incident.eido)):
            return {}
        shape = shape_of(incident) if incident.eido.get("shape") else None
        sized = shape and shape.radius is not None
        return without_nulls(
            eido_id=None if incident.overheard else eido_id_of(incident, config),
            shape={"kind": shape.kind, "radius": shape.radius} if shape and sized else None,
        )

    async def _document(self, call: Call) -> Json:
        return self.gateway.document(await self.node.incidents.fetch(call.path["id"]))

    # For the circuit registry

    def carry(self, peer: str, message: Any, deadline: float) -> tuple[bool, Json]:
        return self.gateway.carry(peer, message, deadline)

    def links(self) -> list[Json]:
        return [
            without_nulls(
                peer=link[0],
                role=link[1] if self._is_partner(link[0]) else "eavesdrop",
                up=link in self._up,
                since=rfc3339(self._since.get(link, self._began)),
                address=self._up.get(link),
                via="eido",
            )
            for link in self._configured()
        ]

    # For the sockets

    def circuit_up(self, socket: EidoSocket) -> None:
        sockets = self._sockets.setdefault((socket.peer, socket.role), [])
        sockets.append(socket)
        if not self._serving:
            socket.drop("mtnd is stopping")
        elif len(live := [each for each in sockets if each.writable]) > self.MAX_SOCKETS:
            live[0].drop(f"it has more than {self.MAX_SOCKETS} sockets")

    def circuit_down(self, socket: EidoSocket) -> None:
        sockets = self._sockets[link := (socket.peer, socket.role)]
        sockets.remove(socket)
        if socket.role == CLIENT and not any(each.subscription is not None for each in sockets):
            self._went_down(link, socket.why_ended)

    def subscribed(self, socket: SubscriberProtocol) -> None:
        self._came_up((socket.peer, CLIENT), socket.address)

    def subscriptions_changed(self, socket: NotifierProtocol, why: str) -> None:
        link = socket.peer, SERVER
        # Only a subscription to every incident can be given a new request.
        held = (s for each in self._sockets.get(link, ()) for s in each.subscriptions.values())
        if any(subscription.eido_id is None for subscription in held):
            self._came_up(link, socket.address)
        elif link in self._up:
            self._went_down(link, why)

    def dial_failed(self, peer: str, role: str, why: str) -> None:
        self._went_down((peer, role), why)

    def caller_refused(self, role: str, address: str, why: str) -> None:
        if self._serving and (unnoted := self._refusals.admit()) is not None:
            text = f"Refused a call to the EIDO port from {address}: {why}"
            text += " in its eido_from" if why == STRANGER else ""
            text += f" ({unnoted} more refusals were not noted)" if unnoted else ""
            self._note(text, SERVER_LOG, role=role)

    def after_answers(self, resume: Callable[[], None]) -> None:
        self.node.after_answers(resume)

    def earliest_arrival(self) -> float:
        return self.node.earliest_arrival()

    def complain(self, peer: str, cause: str, text: str) -> None:
        self.node.alerting.raise_soon(AlertKey(cause, peer), text)

    def take(self, socket: SubscriberProtocol, eido: Eido, fault: Fault) -> None:
        arrival = socket.peer, eido, self.node.context.now(), socket.unread_since, fault

        def salvage() -> None:
            self.gateway.refuse(socket.peer, eido.id, "a fault in mtnd kept it from being read")
            self.node.work.after_commit(fault, 500, "It could not be acted on")

        self.node.work.submit(partial(self.gateway.take, *arrival), salvage)

    def refuse_eido(self, peer: str, eido_id: str, why: str, fault: Fault) -> None:
        fault(400, why)
        self.node.work.submit(partial(self.gateway.refuse, peer, eido_id, why))

    def when_stored(self, answer: Callable[[], None], fault: Fault) -> None:
        stored = self.node.work.run(lambda: None)
        stored.addErrback(lambda _: fault(503, "Nothing can be stored")).addCallback(
            lambda _: answer()
        )

    def publication(self, peer: str, incident: StoredIncident) -> Publication | None:
        return self.gateway.publication(peer, incident)

    def active(self) -> list[StoredIncident]:
        return self.node.incidents.open_incidents()

    def latest(self, incident: StoredIncident) -> StoredIncident:
        return self.gateway.latest(incident)

    async def with_eido_id(self, eido_id: str) -> list[StoredIncident]:
        return await self.gateway.with_eido_id(eido_id)

    def longest_gap(self) -> int:
        """A request and its acceptance must both get through within the reply timer."""
        return max(int(self.node.context.config.timers.reply / 10), 1)

    # The links' states

    def _subscriptions(self) -> dict[str, list[Subscription]]:
        held: dict[str, list[Subscription]] = {}
        for socket in self._all_sockets():
            if socket.role == SERVER and socket.open and socket.subscriptions:
                held.setdefault(socket.peer, []).extend(socket.subscriptions.values())
        return held

    def _configured(self) -> Iterator[_Link]:
        for code, peer in self.node.context.config.peers.items():
            ways = ((SERVER, peer.eido_from), (CLIENT, peer.eido_url))
            yield from ((code, role) for role, allowed in ways if allowed)

    def _is_partner(self, code: str) -> bool:
        peer = self.node.context.config.peers.get(code)
        return bool(peer and peer.speaks_eido)

    def _came_up(self, link: _Link, address: str) -> None:
        if link not in self._up:
            self._up[link] = address
            self._note_change(link, f"is up ({address})")
            self.node.alerting.clear_soon(_outage(link))

    def _went_down(self, link: _Link, why: str) -> None:
        if self._up.pop(link, None) or link not in self._since:
            self._note_change(link, f"is down: {why}")
        if self._serving and self._is_partner(link[0]) and link in self._configured():
            self.node.alerting.raise_soon(_outage(link), f"{_name(link)} is down: {why}")

    def _report_never_subscribed(self) -> None:
        for link in self._configured():
            if link[1] == SERVER and link not in self._since and self._is_partner(link[0]):
                self._went_down(link, "it has not subscribed since our start")

    def _clear_unconfigured(self) -> None:
        allowed = {_outage(link) for link in self._configured() if self._is_partner(link[0])}
        for key in self.node.work.alerts.of_cause(_DOWN):
            if key not in allowed:
                self.node.alerting.clear(key)

    def _note_change(self, link: _Link, what: str) -> None:
        peer, role = link
        self._since[link] = self.node.context.now()
        shown = role if self._is_partner(peer) else "eavesdrop"
        self._note(
            f"{_name(link)} {what}", LOG_OF_ROLE[role], peer=peer, role=shown, up=link in self._up
        )

    def _note(self, text: str, logs: str, **fields: Any) -> None:
        _log.info("{text}", text=text)
        work = self.node.work
        work.submit(partial(work.note, text, logs, time=work.context.now(), **fields))


def _name(link: _Link) -> str:
    return f"{_NAMES[link[1]]} {link[0]}"


def _outage(link: _Link) -> AlertKey:
    return AlertKey(_DOWN, link[0], topic=link[1])
