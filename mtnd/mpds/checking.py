"""Everything that a plan's owner should know about it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from mtnd.mpds.cells import folded, squeezed
from mtnd.mpds.coverage import BARE, EVERY
from mtnd.mpds.determinant import parse_determinant
from mtnd.mpds.findings import PRESSING, Finding, Kind, quoted
from mtnd.mpds.plan import Plan, Row

_MOST_LISTED = 12
_COMMON_VALUES = 10


def check(plan: Plan) -> list[Finding]:
    """In the order of the file's lines."""
    found = [*plan.reading_findings, *_overlaps(plan), *_uncovered(plan), *_blanks(plan)]
    return sorted([*found, *_cut_short(plan)], key=lambda finding: finding.line)


def pressing(plan: Plan) -> list[str]:
    """The few findings that must be seen by anyone who uses the plan."""
    found = [f for f in (*plan.reading_findings, *_overlaps(plan)) if f.kind in PRESSING]
    texts = [str(finding) for finding in sorted(found, key=lambda finding: finding.line)]
    if len(texts) > _MOST_LISTED:
        texts[_MOST_LISTED:] = [f"{len(texts) - _MOST_LISTED} more, which `mtnd plan check` lists"]
    return texts


def _overlaps(plan: Plan) -> Iterator[Finding]:
    """Each row against the first that covers the same code."""
    shared: dict[tuple[Row, Row], list[str]] = defaultdict(list)
    for code, claims in plan.claims.items():
        if len(claims) == 1:
            continue
        first: dict[str, Row] = {}
        named = plan.named_suffixes(code) | {BARE}
        # Those for every suffix go last, and so meet all the others.
        for claim, row in sorted(claims, key=lambda entry: EVERY in entry[0].suffixes):
            suffixes = named if EVERY in claim.suffixes else claim.suffixes
            for suffix in sorted(filter(claim.covers, suffixes)) if claim.certain else ():
                earlier = first.setdefault(suffix, row)
                if earlier is not row:
                    shared[earlier, row].append(code + suffix)
    for (earlier, row), codes in shared.items():
        both = f"line {earlier.line} also covers {_listed(codes)}"
        if plan.agree((earlier, row)):
            yield Finding(row.line, Kind.OVERLAP, f"{both}, with the same response")
        else:
            differing = [
                h
                for h in plan.response_headings
                if folded(row.cells[h]) != folded(earlier.cells[h])
            ]
            yield Finding(row.line, Kind.CONFLICT, f"{both}, and differs in {_listed(differing)}")


def _uncovered(plan: Plan) -> Iterator[Finding]:
    """A code that is split by suffix is held against the suffixes of its whole protocol."""
    protocols = {code: d.protocol for code in plan.claims if (d := parse_determinant(code))}
    in_use: dict[int, set[str]] = defaultdict(lambda: {BARE})
    for code, protocol in protocols.items():
        in_use[protocol] |= plan.named_suffixes(code)
    for code, protocol in protocols.items():
        if not plan.named_suffixes(code) - {BARE}:
            continue
        claims = plan.claims[code]
        unnamed = in_use[protocol].difference(*(claim.suffixes for claim, _ in claims))
        broad = [claim for claim, _ in claims if EVERY in claim.suffixes]
        missing = [suffix for suffix in sorted(unnamed) if not any(c.covers(suffix) for c in broad)]
        if not missing:
            continue
        letters = ",".join(filter(None, missing))
        cases = [f"suffix {letters}"] * bool(letters) + ["no suffix"] * (BARE in missing)
        row = plan.lookup(code + missing[0]).row
        outcome = f"line {row.line} is given" if row else "the answer is ambiguous"
        text = f"no row covers {code} with {' or with '.join(cases)}, so {outcome}"
        yield Finding(claims[0][1].line, Kind.UNCOVERED, text)


def _blanks(plan: Plan) -> Iterator[Finding]:
    """A column that is blank more often than not is told of once."""
    usual = []
    for heading in plan.response_headings:
        lines = [row.line for row in plan.rows if not row.cells[heading]]
        if 2 * len(lines) <= len(plan.rows):
            usual.append(heading)
        else:
            text = f"{heading}, in {len(lines)} of {len(plan.rows)} rows: lines"
            yield Finding(lines[0], Kind.BLANK, f"{text} {_listed(map(str, lines))}")
    for row in plan.rows:
        if blank := [heading for heading in usual if not row.cells[heading]]:
            yield Finding(row.line, Kind.BLANK, ", ".join(blank))


def _cut_short(plan: Plan) -> Iterator[Finding]:
    """`No Res po`: broken by a space, and only the start of a value that its column often has."""
    for heading in plan.response_headings:
        counts = Counter(row.cells[heading] for row in plan.rows)
        common = [(v, squeezed(v)) for v, count in counts.most_common(_COMMON_VALUES) if count > 1]
        for row in plan.rows:
            cell = row.cells[heading]
            if counts[cell] > 1 or " " not in cell:
                continue
            start = squeezed(cell)
            for value, letters in common:
                if letters.startswith(start) and letters != start and not value.startswith(cell):
                    text = f"{heading}: {quoted(cell)} may be {quoted(value)} cut short"
                    yield Finding(row.line, Kind.DOUBTFUL, text)
                    break


def _listed(items: Iterable[str]) -> str:
    every = list(items)
    more = len(every) - _MOST_LISTED
    return ", ".join(every[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")
