"""The `[api]` section."""

from functools import cached_property
from pathlib import Path

from attrs import frozen

from mtnd.config import addresses
from mtnd.config.addresses import Listen
from mtnd.config.certificates import Identity, read_certificates, read_identity
from mtnd.config.schema import setting


@frozen
class ApiSettings:
    listen: Listen = setting(
        addresses.listen, Listen("tcp", {"port": "8142", "interface": "127.0.0.1"})
    )

    @property
    def uses_tls(self) -> bool:
        return self.listen.kind == "ssl"

    @property
    def certificate_file(self) -> Path:
        return Path(self.listen.options.get("certKey") or self.listen.options["privateKey"])

    @cached_property
    def identity(self) -> Identity:
        options = self.listen.options
        chain = read_certificates("listen", self.certificate_file)
        if "extraCertChain" in options:
            chain += read_certificates("listen", Path(options["extraCertChain"]))
        return read_identity("listen", Path(options["privateKey"]), chain)

    def load_files(self) -> None:
        if self.uses_tls:
            _ = self.identity
