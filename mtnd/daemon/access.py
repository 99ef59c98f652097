"""What the node will have to read once it serves, and has given up root."""

import codecs
import os
from collections.abc import Iterator
from pathlib import Path

import twisted
from anyascii import anyascii

import mtnd
from mtnd.config import Config
from mtnd.geo import CALIFORNIA_ZONE_III
from mtnd.mpds.descriptions import descriptions
from mtnd.mtn.codes import standard_codes

# Python imports a codec at its first use, and these are for names, packets and settings.
_CODECS = ("idna", "cp1252", "utf-16", "utf-32", "utf-8-sig", "unicode-escape")
# anyascii reads a file for each 256 characters. These are the living scripts, and emoji.
_UNICODE_BLOCKS = (*range(0x100), *range(0x1F0, 0x1FB))


def preload() -> None:
    """Load now what Python would load at its first use, when traffic would wait for the disk.

    It must be on the reactor's thread, since pyproj reads its database again for each thread.
    """
    CALIFORNIA_ZONE_III.prepare()
    standard_codes()
    descriptions("1A1")
    anyascii("".join(chr(block << 8 | 0x80) for block in _UNICODE_BLOCKS))
    for name in _CODECS:
        codecs.lookup(name)


def access_warnings(config: Config) -> Iterator[str]:
    for module in (os, twisted, mtnd):
        if not _readable(file := Path(str(module.__file__))):
            yield (
                f"this user cannot read {file.parent}, so features that load their code at first "
                "use will fail; install Python and mtnd where it can"
            )
    for file in _read_at_reload(config):
        if not _readable(file):
            yield f"this user cannot read {file}, so a reload will fail"


def _read_at_reload(config: Config) -> list[Path]:
    files = [config.file]
    if config.plan:
        files.append(config.plan.file)
    if tls := config.tls:
        files += [tls.certificate, tls.key, tls.authority]
    if config.api and config.api.uses_tls:
        files += [config.api.certificate_file, Path(config.api.listen.options["privateKey"])]
    return [file for file in dict.fromkeys(files) if file]


def _readable(file: Path) -> bool:
    return os.access(file, os.R_OK, effective_ids=True)
