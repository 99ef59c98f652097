"""What was inferred, and what was left out. Every listing and report says so."""

from collections import defaultdict

from mtnd.reports.analysis import Analysis
from mtnd.reports.attribution import Basis
from mtnd.reports.logs import Logs
from mtnd.reports.network import MALFORMED


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def caveats(logs: Logs, analysis: Analysis) -> list[str]:
    said = _about_keepers(logs)
    if logs.copies:
        said.append(f"Left out {counted(logs.copies, 'record')} that a second file also holds.")
    if analysis.orphans:
        more = " and others" if analysis.orphans > len(analysis.orphan_examples) else ""
        said.append(
            f"Could not time {counted(analysis.orphans, 'incident')} with traffic but no request "
            f"in these logs: {', '.join(analysis.orphan_examples)}{more}."
        )
    faults = analysis.network.faults()
    if malformed := sum(count for fault, count in faults.items() if fault[0] == MALFORMED):
        said.append(f"Could not use {counted(malformed, 'malformed packet')}.")
    return said


def _about_keepers(logs: Logs) -> list[str]:
    sources = [source for source in logs.sources if source.remotes]
    inferred = defaultdict(list)
    for source in sources:
        if source.basis and source.basis not in (Basis.NAMED, Basis.OWN_NOTE):
            inferred[source.keeper].append(source.basis)
    said = [
        f"Inferred that {keeper} kept {counted(len(bases), 'log')}, from "
        f"{' and '.join(basis.value for basis in Basis if basis in bases)}."
        for keeper, bases in inferred.items()
    ]
    if unknown := [source.path for source in sources if source.keeper is None]:
        others = f" and {counted(len(unknown) - 1, 'other log')}" if unknown[1:] else ""
        said.append(
            f"Nothing shows which agency kept {unknown[0]}{others}, so it may appear as '?'. "
            "Name it with --kept-by."
        )
    return said
