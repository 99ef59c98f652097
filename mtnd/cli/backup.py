"""Copy a node's journal, tokens, secrets and day logs, running or not; or put such a copy back."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mtnd.cli import options
from mtnd.cli.output import local_time, print_json, say, warn
from mtnd.config import Config
from mtnd.formatting import rfc3339, without_nulls
from mtnd.storage.backup import back_up
from mtnd.storage.restore import restore
from mtnd.storage.state_folder import ACCOUNT_FILE


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DEST", type=Path, help="a new or empty folder")
    parser.add_argument(
        "--restore", action="store_true", help="put back the copy in DEST, with the node stopped"
    )
    options.add_config(parser)
    options.add_json(parser)


def run(arguments: Namespace) -> int:
    job = _restore if arguments.restore else _back_up
    job(options.config_of(arguments), arguments.folder, arguments.json)
    return 0


def _back_up(config: Config, folder: Path, as_json: bool) -> None:
    made = back_up(config, folder)
    for link in made.links_left_out:
        warn(f"{link} is a link, and was not copied")
    if as_json:
        counts = {"seq": made.last_seq, "files": made.files, "bytes": made.size}
        print_json({"folder": str(folder), "time": rfc3339(made.time), **counts})
    else:
        say(
            f"Copied {config.agency} through event {made.last_seq} to {folder}, and verified it: "
            f"{made.files} files, {made.size / 1e6:.1f} MB"
        )


def _restore(config: Config, folder: Path, as_json: bool) -> None:
    done = restore(config, folder)
    if config.eisec and ACCOUNT_FILE in done.put_back:
        warn(
            "the EISEC password is the backup's; if it has changed since, run "
            "`mtnd eisec set-password` before you start the node"
        )
    if as_json:
        replaced = str(done.replaced) if done.replaced else None
        print_json(without_nulls(time=rfc3339(done.time), files=done.put_back, replaced=replaced))
        return
    say(f"Restored the journal of {config.agency} as it was at {local_time(rfc3339(done.time))}")
    if done.replaced:
        say(f"The journal that it replaced is in {done.replaced}")
    say(f"Missing files put back: {len(done.put_back)}. Files that survived were kept")
    if config.cluster:
        say("To put it in the cluster, run `mtnd cluster import` on a new, empty database")
