"""The words and tables of a report that concern the network."""

from collections import defaultdict
from collections.abc import Iterator

from mtnd.mtn.messages import REQUEST_TYPES
from mtnd.reports.network import MALFORMED, TYPE_99, UNKNOWN_TYPE, WINDOW
from mtnd.reports.outages import Outage
from mtnd.reports.period import duration, stamp
from mtnd.reports.summary import Summary
from mtnd.reports.tables import MAX_LISTED, Section, Table, counted, numbers


def network_sections(summary: Summary) -> Iterator[Section]:
    for make in (_undeliverable, _duplicates, _protocol_errors, _outages, _polls):
        section = make(summary)
        yield section._replace(tables=[table for table in section.tables if table.rows])


def _undeliverable(summary: Summary) -> Section:
    counts = summary.network.undeliverable
    by_pair: defaultdict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for (author, agency, kind), count in sorted(counts.items()):
        by_pair[author, agency][kind] = count
    rows = []
    for pair, kinds in by_pair.items():
        requests, statuses = sum(kinds.get(k, 0) for k in REQUEST_TYPES), kinds.get("04", 0)
        total = sum(kinds.values())
        rows.append([*pair, *numbers(requests, statuses, total - requests - statuses)])
    prose = f"{counted(counts.total(), 'message')} met a circuit or a CAD system that was down."
    headings = ("Logged by", "Other agency", "Requests", "Unit statuses", "Others")
    return Section("undeliverable", "Undeliverable messages", [prose], [Table(headings, rows)])


def _duplicates(summary: Summary) -> Section:
    counts = summary.figures.duplicates
    rows = [[*pair, f"{count:,}"] for pair, count in sorted(counts.items())]
    prose = f"{counted(counts.total(), 'request')} repeated one that had been delivered."
    table = Table(("Requestor", "Provider", "Duplicates"), rows)
    return Section("duplicates", "Duplicate requests", [prose], [table])


def _protocol_errors(summary: Summary) -> Section:
    faults, kinds = summary.faults, (TYPE_99, MALFORMED, UNKNOWN_TYPE)
    rows = [
        [sender, receiver, *(f"{faults[kind, sender, receiver]:,}" for kind in kinds)]
        for sender, receiver in sorted({fault[1:] for fault in faults})
    ]
    complaints, malformed, unknown = (
        sum(count for fault, count in faults.items() if fault[0] == kind) for kind in kinds
    )
    prose = (
        f"{counted(complaints, 'Type 99 complaint')}, {counted(malformed, 'malformed packet')} "
        f"and {counted(unknown, 'packet')} of an unknown type."
    )
    table = Table(("Sender", "Receiver", "Type 99", "Malformed", "Unknown type"), rows)
    return Section("errors", "Protocol errors", [prose], [table])


def _outages(summary: Summary) -> Section:
    outages, noted = summary.outages, summary.network.outages
    by_circuit = defaultdict(list)
    for outage in outages:
        by_circuit[_circuit(outage)].append(outage)
    totals = []
    for circuit, own in sorted(by_circuit.items()):
        lengths = [outage.end - outage.start for outage in own if outage.end is not None]
        ended = [duration(sum(lengths)), duration(max(lengths))] if lengths else ["-", "-"]
        totals.append([circuit, f"{len(own):,}", *ended, f"{len(own) - len(lengths):,}"])
    longest = sorted(outages, key=lambda o: (o.end is not None, o.start - (o.end or 0)))
    listed = [
        [_circuit(outage), stamp(outage.start, summary.zone), _length(outage), outage.why]
        for outage in longest[:MAX_LISTED]
    ]
    prose = [
        f"mtnd's notes show {counted(len(outages), 'outage')}. An outage with no note is not seen, "
        "and other programs' notes have no fixed wording."
    ]
    if noted.suspected:
        prose.append(
            f"Other programs wrote {counted(noted.suspected, 'note')} with words that suggest a "
            "closed circuit or a shutdown. Such a note does not show how long an outage lasted, "
            "only that it was over by the next traffic."
        )
    suspected = [
        [
            stamp(note.time, summary.zone),
            note.author,
            "none" if note.resumed is None else duration(note.resumed - note.time),
            note.text,
        ]
        for note in noted.suspicions[:MAX_LISTED]
    ]
    tables = [
        Table(("Circuit", "Outages", "Time down", "Longest", "Not ended"), totals),
        Table(("Circuit", "From", "Length", "Cause"), listed, "Longest outages", len(outages)),
        Table(
            ("Time", "Logged by", "Next traffic after", "Note"),
            suspected,
            "Other programs' notes",
            noted.suspected,
        ),
    ]
    return Section("outages", "Circuit outages", prose, tables)


def _circuit(outage: Outage) -> str:
    return f"{outage.client} to {outage.server} ({outage.kind})"


def _length(outage: Outage) -> str:
    if outage.end is None:
        return "not ended"
    return f"{'' if outage.exact else 'up to '}{duration(outage.end - outage.start)}"


def _polls(summary: Summary) -> Section:
    loads = summary.loads
    rows = [
        [
            load.server,
            *numbers(
                load.clients.total(), load.busiest_minute, load.minutes_over, len(load.spells)
            ),
            ", ".join(f"{client} {count:,}" for client, count in load.clients.most_common(3)),
        ]
        for load in loads
    ]
    spells = sorted((spell, load.server) for load in loads for spell in load.spells)
    listed = [
        [
            server,
            stamp(start, summary.zone),
            duration(end - start),
            f"{polls:,}",
            f"{(polls - 1) * 60 / max(end - start, 60):.1f}",
        ]
        for (start, end, polls), server in spells[:MAX_LISTED]
    ]
    over = ", ".join(load.server for load in loads if load.spells)
    prose = (
        "The specification allows a server one Type 90 (Are You There?) a minute from all its "
        f"clients together. Taken over any {WINDOW // 60} minutes, "
        + (f"the rate was above that at {over}." if over else "no server's rate was above that.")
    )
    if brief := [load.server for load in loads if load.minutes_over and not load.spells]:
        prose += f" In single minutes it was above that at {', '.join(brief)}."
    headings = ("Server", "Type 90s", "Most in a minute", "Minutes with over one", "Spells above")
    tables = [
        Table((*headings, "Busiest clients"), rows),
        Table(
            ("Server", "From", "Length", "Type 90s", "A minute"),
            listed,
            "Spells above one a minute",
            len(spells),
        ),
    ]
    return Section("polls", "Type 90 rates", [prose], tables)
