"""Settings that work, but that their owner should hear about."""

import time
from collections.abc import Iterator

from mtnd.config.addresses import is_loopback
from mtnd.config.certificates import Certificates
from mtnd.config.settings import Config, Timers

EXPIRY_NOTICE_DAYS = 21


def config_warnings(config: Config) -> Iterator[str]:
    yield from setting_warnings(config)
    if config.plan:
        yield from config.plan.warnings


def setting_warnings(config: Config) -> Iterator[str]:
    """All but the plan's, which a running node's plan part reports."""
    yield from _timer_warnings(config.timers)
    yield from _peer_warnings(config)
    yield from _eido_warnings(config)
    yield from _cad_warnings(config)
    yield from certificate_warnings(config, time.time())
    if config.alerts.command and not config.alerts.find_program(config.folder):
        program = config.alerts.command[0]
        yield f"alerts.command: {program!r} cannot be run; a list keeps its arguments apart"


def certificate_warnings(config: Config, now: float) -> Iterator[str]:
    if config.tls:
        yield from _out_of_date("tls.certificate", config.tls.identity.chain, now)
        # An old authority may stay in the file beside its successor.
        latest = max(config.tls.authorities, key=lambda each: each.not_valid_after_utc)
        yield from _out_of_date("tls.authority", (latest,), now)
    if config.api and config.api.uses_tls:
        yield from _out_of_date("api.listen", config.api.identity.chain, now)


def _out_of_date(key: str, certificates: Certificates, now: float) -> Iterator[str]:
    for certificate in certificates:
        start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
        which = f"{key}: the certificate {certificate.subject.rfc4514_string()}"
        if now < start.timestamp():
            yield f"{which} is not valid until {start:%Y-%m-%d %H:%M} UTC"
        elif now > end.timestamp() - EXPIRY_NOTICE_DAYS * 86400:
            verb = "expired" if now > end.timestamp() else "expires"
            yield f"{which} {verb} at {end:%Y-%m-%d %H:%M} UTC"


def _timer_warnings(timers: Timers) -> Iterator[str]:
    if timers.redial_min < 10:
        yield "timers.redial_min: MTN allows a call no more often than every 10 seconds"
    if timers.redial_max > 60:
        yield "timers.redial_max: MTN asks for a call at least once a minute"
    if timers.idle < 600:
        yield "timers.idle: MTN allows a Type 90 only after ten idle minutes"
    if timers.reply < 10:
        yield "timers.reply: MTN gives a provider ten seconds to acknowledge"


def _peer_warnings(config: Config) -> Iterator[str]:
    for code, peer in config.peers.items():
        if peer.calls_from and not config.server.listen:
            yield f"peers.{code}.calls_from: there is no server.listen for it to call"
        if peer.eavesdrops_from and not config.server.eavesdrop:
            yield f"peers.{code}.eavesdrops_from: there is no server.eavesdrop for it to call"
    if config.tls and not any(peer.eido_tls_name for peer in config.peers.values()):
        yield "tls: no peer has a tls_name, so every circuit is in the clear"


def _eido_warnings(config: Config) -> Iterator[str]:
    for code, peer in config.peers.items():
        url, key = peer.eido_url, f"peers.{code}"
        if peer.eido_from and not config.eido_listen:
            yield f"{key}.eido_from: there is no eido.listen for it to call"
        if peer.speaks_eido and not (url and peer.eido_from):
            lacking = "eido_from" if url else "eido_url"
            yield f"{key}.{lacking}: a request can be accepted only if each subscribes to the other"
        if url and (own := config.peers.get(config.agency)) and own.monitor:
            yield f"{key}.eido_url: a standby would take its primary's requests too; use a cluster"
        dialled = url and not url.secure and not is_loopback(url.address.host)
        called = not peer.eido_tls_name and any(not each.is_loopback for each in peer.eido_from)
        if dialled or called:
            yield (
                f"{key}.{'eido_url' if dialled else 'eido_from'}: it is beyond loopback without "
                "TLS, so patients' details cross the network in the clear; use wss:// or tls_name"
            )
        if peer.copies and not (peer.eavesdrops_from or peer.eido_from):
            yield f"{key}.copies: it has no eavesdrops_from or eido_from to be given them by"
        for table in ("communities", "incident_codes"):
            for given in (each for rule in peer.copies for each in getattr(rule, table)):
                if config.codes.describe(table, given) is None:
                    yield f"{key}.copies.{table}: {given} is not in the table of codes"


def _cad_warnings(config: Config) -> Iterator[str]:
    if config.server.listen and not config.api and not config.cad.socket:
        yield "api: with neither [api] nor cad.socket, no person or CAD can see a request"
    if config.api and config.api.listen.beyond_loopback and not config.api.uses_tls:
        yield (
            "api.listen: it listens beyond loopback without TLS, so tokens and patients' details "
            "cross the network in the clear; use an ssl: endpoint"
        )
