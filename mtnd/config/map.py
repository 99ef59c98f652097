"""The `[map]` section."""

import re
from pathlib import Path
from typing import Any

from attrs import frozen

from mtnd.config.schema import setting, text, whole_number

# Strict, since the origin is written into a header.
_ORIGIN = re.compile(r"https?://[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*(:[0-9]{1,5})?(?=/)")
_EXAMPLE = "https://tiles.example/{z}/{x}/{y}.png"


def _tile_url(value: Any, folder: Path) -> str:
    url = text(value, folder)
    if not _ORIGIN.match(url) or re.search(r"\s", url):
        raise ValueError(f'must be an http or https URL of one host, like "{_EXAMPLE}"')
    if set(re.findall(r"{[^{}]*}", url.replace("{-y}", "{y}"))) != {"{z}", "{x}", "{y}"}:
        raise ValueError(f'must have {{z}}, {{x}} and {{y}} and no other field, like "{_EXAMPLE}"')
    return url


@frozen
class MapSettings:
    tiles: str = setting(_tile_url)
    attribution: str | None = setting(text, None)
    max_zoom: int = setting(whole_number(1, 22), 18)

    @property
    def origin(self) -> str:
        return "/".join(self.tiles.split("/")[:3])
