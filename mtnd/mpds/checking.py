"""Everything that a plan's owner should know about it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from mtnd.mpds.cells import folded, squeezed
from mtnd.mpds.coverage import BARE, EVERY
from mtnd.mpds.determinant import parse_determinant
from mtnd.mpds.findings import PRESSING, Finding, Kind, quoted
from mtnd.mpds.plan import Plan, Row, differing_headings

_MOST_LISTED = 12
_COMMON_VALUES = 10


def check(plan: Plan) -> list[Finding]:
    """In the order of the file's lines."""
    return _in_order(plan, [*plan.reading_findings, *examine(plan)])


def examine(plan: Plan) -> list[Finding]:
    """What the rows themselves show, however they were read."""
    return [*_overlaps(plan), *_uncovered(plan), *_blanks(plan), *_cut_short(plan)]


def pressing(plan: Plan) -> list[str]:
    """The few findings that must be seen by anyone who uses the plan."""
    found = [f for f in (*plan.reading_findings, *_overlaps(plan)) if f.kind in PRESSING]
    # One cause, such as a filter that hides most rows, must not crowd out the others.
    groups = by_cause(_in_order(plan, found))
    each = len(found) if len(found) <= _MOST_LISTED else max(_MOST_LISTED // len(groups), 1)
    texts = list(map(str, _in_order(plan, [f for group in groups for f in group[:each]])))
    if more := len(found) - len(texts):
        texts.append(f"{more} more, which `mtnd plan check` lists")
    return texts


def by_cause(findings: Iterable[Finding]) -> list[list[Finding]]:
    """The gravest kind first."""
    groups = defaultdict(list)
    for finding in findings:
        groups[finding.kind, finding.cause].append(finding)
    return sorted(groups.values(), key=lambda group: list(Kind).index(group[0].kind))


def _in_order(plan: Plan, findings: list[Finding]) -> list[Finding]:
    sheets = {sheet: at for at, sheet in enumerate(dict.fromkeys(row.sheet for row in plan.rows))}
    return sorted(findings, key=lambda finding: (sheets.get(finding.sheet, -1), finding.line))


def _about(row: Row, kind: Kind, text: str, cause: str = "") -> Finding:
    return Finding(row.line, kind, text, cause, row.sheet)


def _overlaps(plan: Plan) -> Iterator[Finding]:
    """Each row against the first that covers the same code: under the same conditions, if any."""
    shared: dict[tuple[Row, Row], list[str]] = defaultdict(list)
    for code, claims in plan.claims.items():
        if len(claims) == 1:
            continue
        first: dict[str, Row] = {}
        first_alike: dict[tuple[str, ...], Row] = {}
        named = plan.named_suffixes(code) | {BARE}
        # Those for every suffix go last, and so meet all the others.
        for claim, row in sorted(claims, key=lambda entry: EVERY in entry[0].suffixes):
            suffixes = named if EVERY in claim.suffixes else claim.suffixes
            case = [folded(row.cells[heading]) for heading in plan.condition_headings]
            for suffix in sorted(filter(claim.covers, suffixes)) if claim.certain else ():
                alike = first_alike.setdefault((suffix, *case), row)
                earlier = first.setdefault(suffix, row) if alike is row else alike
                if earlier is not row:
                    shared[earlier, row].append(code + suffix)
    for (earlier, row), codes in shared.items():
        both = f"{earlier.place} also covers {_listed(codes)}"
        differing = differing_headings((earlier, row), plan.response_headings)
        if not differing:
            yield _about(row, Kind.OVERLAP, f"{both}, with the same response")
        elif conditions := _listed(h for h in differing if h in plan.condition_headings):
            text = f"{both}, for another {conditions}"
            yield _about(row, Kind.SPLIT, text, f"a code has a row for each {conditions}")
        else:
            yield _about(row, Kind.CONFLICT, f"{both}, and differs in {_listed(differing)}")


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
        outcome = f"{row.place} is given" if row else "the answer is ambiguous"
        cause = (
            f"a code or suffix has no row, and {'gets the bare code' if row else 'is ambiguous'}"
        )
        text = f"no row covers {code} with {' or with '.join(cases)}, so {outcome}"
        yield _about(claims[0][1], Kind.UNCOVERED, text, cause)


def _blanks(plan: Plan) -> Iterator[Finding]:
    """A column that is blank more often than not is told of once."""
    usual = []
    for heading in plan.response_headings:
        rows = [row for row in plan.rows if not row.cells[heading]]
        if 2 * len(rows) <= len(plan.rows):
            usual.append(heading)
        else:
            lines = _listed(str(row.line) for row in rows)
            text = f"{heading}, in {len(rows)} of {len(plan.rows)} rows: lines {lines}"
            yield _about(rows[0], Kind.BLANK, text, "a column that is mostly empty")
    for row in plan.rows:
        if blank := [heading for heading in usual if not row.cells[heading]]:
            cause = f"nothing under {blank[0] if len(blank) == 1 else 'several headings'}"
            yield _about(row, Kind.BLANK, ", ".join(blank), cause)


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
                    yield _about(row, Kind.DOUBTFUL, text, "a value that seems cut short")
                    break


def _listed(items: Iterable[str]) -> str:
    every = list(items)
    more = len(every) - _MOST_LISTED
    return ", ".join(every[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")
