"""Which changes a running node can take up, and which wait for a restart."""

import attrs

from mtnd.config.schema import BadKey, ConfigError
from mtnd.config.settings import Config


def while_running(old: Config, new: Config) -> tuple[Config, list[str]]:
    """`new` with the old values of keys that need a restart, and those of them that changed.

    Raises ConfigError if the mixture is unusable.
    """
    old_api, new_api = (config.api and config.api.listen.place for config in (old, new))
    differs = {
        "agency": old.agency != new.agency,
        "state_dir": old.state_dir != new.state_dir,
        "log_dir": old.log_dir != new.log_dir and old.log_folder != new.log_folder,
        "timezone": str(old.timezone) != str(new.timezone),
        "server.listen": old.server.listen != new.server.listen,
        "server.eavesdrop": old.server.eavesdrop != new.server.eavesdrop,
        "api.listen": old_api != new_api,
        "eido.listen": old.eido_listen != new.eido_listen,
        "cad.socket": old.cad.socket != new.cad.socket,
        "cluster": old.cluster != new.cluster,
    }
    waiting = [key for key, changed in differs.items() if changed]
    try:
        mixed = attrs.evolve(
            new,
            agency=old.agency,
            state_dir=old.state_dir,
            log_dir=old.log_dir,
            timezone=old.timezone,
            server=attrs.evolve(old.server, trusted_proxies=new.server.trusted_proxies),
            cluster=old.cluster,
            api=old.api if differs["api.listen"] else new.api,
            eido=new.eido and attrs.evolve(new.eido, listen=old.eido_listen),
            cad=attrs.evolve(new.cad, socket=old.cad.socket),
        )
    except BadKey as error:
        raise ConfigError(f"{new.file}: {error}, until a restart changes {waiting[0]}") from None
    return mixed, waiting
