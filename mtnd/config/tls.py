"""The `[tls]` section."""

from functools import cached_property
from pathlib import Path

from attrs import frozen

from mtnd.config.certificates import Certificates, Identity, read_certificates, read_identity
from mtnd.config.schema import path, setting


@frozen
class TlsSettings:
    certificate: Path = setting(path)
    authority: Path = setting(path)
    key: Path | None = setting(path, None)

    @cached_property
    def identity(self) -> Identity:
        chain = read_certificates("certificate", self.certificate)
        return read_identity("key", self.key or self.certificate, chain)

    @cached_property
    def authorities(self) -> Certificates:
        return read_certificates("authority", self.authority)

    def load_files(self) -> None:
        _ = self.identity, self.authorities
