"""Settings that work, but that their owner should hear about."""

from collections.abc import Iterator

from mtnd.config.settings import Config


def config_warnings(config: Config) -> Iterator[str]:
    timers = config.timers
    if timers.redial_min < 10:
        yield "timers.redial_min: MTN allows a call no more often than every 10 seconds"
    if timers.redial_max > 60:
        yield "timers.redial_max: MTN asks for a call at least once a minute"
    if timers.idle < 600:
        yield "timers.idle: MTN allows a Type 90 only after ten idle minutes"
    if timers.reply < 10:
        yield "timers.reply: MTN gives a provider ten seconds to acknowledge"
    for code, peer in config.peers.items():
        if peer.calls_from and not config.server.listen:
            yield f"peers.{code}.calls_from: there is no server.listen for it to call"
        if peer.eavesdrops_from and not config.server.eavesdrop:
            yield f"peers.{code}.eavesdrops_from: there is no server.eavesdrop for it to call"
    if config.server.listen and not config.api and not config.cad.socket:
        yield "api: with neither [api] nor cad.socket, no person or CAD can see a request"
