"""The checks that come with mtnd, and those that a user adds."""

from collections.abc import Iterable
from pathlib import Path

from mtnd.probe.script import Script, ScriptError, load_script

BUILT_IN = Path(__file__).parent / "checks"


def load_checks(extra: Iterable[Path] = ()) -> list[Script]:
    """In the order in which they run. Each of `extra` is a script or a folder of them."""
    checks: dict[str, Script] = {}
    for place in (BUILT_IN, *extra):
        for file in _files_at(place):
            script = load_script(file, checks)
            if twin := checks.get(script.name):
                raise ScriptError(f"{script.path}: {twin.path} is already named {script.name}")
            checks[script.name] = script
    return list(checks.values())


def _files_at(place: Path) -> list[Path]:
    if not place.is_dir():
        return [place]
    files = sorted(file for file in place.iterdir() if file.suffix.lower() == ".mtn")
    if not files:
        raise ScriptError(f"{place}: no .mtn files in this folder")
    return files
