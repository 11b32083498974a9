"""Our values against published ones."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from decimal import Decimal
from math import ceil, nan
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import Struct

from ratefix.catalog import SCHEDULE_OF, is_level
from ratefix.decimals import rounded_text
from ratefix.errors import BadRecord, listed, quoted
from ratefix.events.codec import Reader
from ratefix.events.outputs import Position
from ratefix_services.audit.figures import new_figure, save
from ratefix_services.files.formats.cells import small_number
from ratefix_services.files.records import Block, Refuse

_BARS = "▁▂▃▄▅▆▇█"
_SPARK_WIDTH = 30
_MOST_LINES = 10

Key = tuple[str, date]
Values = dict[Key, Decimal]


class Stated(NamedTuple):
    """What an export says beside a value. Another file says neither."""

    uncertainty_bp: Decimal | None = None
    rests_on: str = ""


class FileValues(Values):
    """The values in a file, with what it has `stated` about each. A later row changed the `revised` ones."""

    def __init__(self) -> None:
        super().__init__()
        self.stated: dict[Key, Stated] = {}
        self.revised: set[Key] = set()


class _Value(Struct):
    """A fixing or a rate record."""

    date: date
    value: Decimal
    benchmark: str = ""
    name: str = ""
    uncertainty_bp: Any = None
    rests_on: Any = ""


_read_value = Reader[_Value](_Value).read


class Gap(NamedTuple):
    """`bp` is ours less theirs: of the rate, or for an index of its level."""

    day: date
    ours: Decimal
    published: Decimal
    bp: Decimal
    stated: Stated = Stated()

    @property
    def is_in_range(self) -> bool | None:
        """Whether the published value lies within our range. None if ours has no range."""
        if self.stated.uncertainty_bp is None:
            return None
        return abs(self.bp) <= self.stated.uncertainty_bp


def read_values(blocks: Iterable[Block], refuse: Refuse) -> FileValues:
    """Of two values for one benchmark and day, the later in the file is the revision."""
    values = FileValues()
    for block in blocks:
        for line, raw in zip(block.lines, block.records, strict=True):
            try:
                found = _read_value(raw)
                if not found.value.is_finite() or abs(found.value.adjusted()) > 20:
                    raise BadRecord("bad_value", "bad `value`: it is out of range")
                key = (found.benchmark or found.name, found.date)
                if values.get(key, found.value) != found.value:
                    values.revised.add(key)
                values[key] = found.value
                values.stated[key] = Stated(_range_in(found.uncertainty_bp), str(found.rests_on or ""))
            except BadRecord as error:
                if raw.strip():
                    refuse(Position(file=block.file, line=line), raw, error)
    return values


def _range_in(cell: object) -> Decimal | None:
    """A range that cannot be read is left out, and does not spoil its value."""
    if cell is None:
        return None
    try:
        range_bp = small_number(str(cell))
    except BadRecord:
        return None
    return range_bp if range_bp >= 0 else None


def gap_bp(name: str, ours: Decimal, published: Decimal) -> Decimal:
    if is_level(name) and published:
        return (ours - published) * (10_000 / published)
    return (ours - published) * 100


def cover_of(values: Values) -> str:
    """What a file holds, for a message."""
    if not values:
        return "nothing that was asked for"
    names = sorted({name for name, _ in values})
    days = [day for _, day in values]
    return f"{listed([quoted(name) for name in names], 4)} from {min(days)} to {max(days)}"


def gaps(ours: Values, published: Values, stated: Mapping[Key, Stated] | None = None) -> dict[str, list[Gap]]:
    """`stated` is what our file says about our values."""
    stated = stated or {}
    found: dict[str, list[Gap]] = {name: [] for name in SCHEDULE_OF}
    for name, day in sorted(ours.keys() & published.keys()):
        mine = ours[name, day]
        theirs = published[name, day]
        gap = Gap(day, mine, theirs, gap_bp(name, mine, theirs), stated.get((name, day), Stated()))
        found.setdefault(name, []).append(gap)
    return {name: its_gaps for name, its_gaps in found.items() if its_gaps}


def summary(name: str, its_gaps: Sequence[Gap], tolerance: Decimal) -> dict[str, Any]:
    worst = max(its_gaps, key=lambda gap: abs(gap.bp))
    figures = {
        "benchmark": name,
        "days": len(its_gaps),
        "past_tolerance": sum(abs(gap.bp) > tolerance for gap in its_gaps),
        "mean_bp": rounded_text(sum((gap.bp for gap in its_gaps), Decimal(0)) / len(its_gaps), 4),
        "mean_abs_bp": rounded_text(sum((abs(gap.bp) for gap in its_gaps), Decimal(0)) / len(its_gaps), 4),
        "worst_bp": rounded_text(worst.bp, 4),
        "worst_day": worst.day,
        "size_by_day": _sparkline([abs(gap.bp) for gap in its_gaps]),
    }
    if share := share_in_range(its_gaps):
        figures["in_range"] = share
    return figures


def share_in_range(some_gaps: Iterable[Gap]) -> str | None:
    """How many of the gaps that have a range lie within it, such as "9 of 10 (90%)"."""
    verdicts = [gap.is_in_range for gap in some_gaps if gap.is_in_range is not None]
    if not verdicts:
        return None
    inside = verdicts.count(True)
    return f"{inside:,} of {len(verdicts):,} ({inside * 100 // len(verdicts)}%)"


def _sparkline(sizes: Sequence[Decimal]) -> str:
    """Up to 30 bars, each as high as the largest size in its stretch of days."""
    days_per_bar = ceil(len(sizes) / _SPARK_WIDTH)
    full_height = max(sizes) or 1
    bars = ""
    for start in range(0, len(sizes), days_per_bar):
        peak = max(sizes[start : start + days_per_bar])
        bars += _BARS[int(peak / full_height * (len(_BARS) - 1))]
    return bars


def plot(found: Mapping[str, Sequence[Gap]], tolerance: Decimal, path: Path) -> None:
    """The benchmarks that differ most."""
    figure = new_figure(10, 5)
    axes: Any = figure.subplots()
    axes.axhspan(-float(tolerance), float(tolerance), color="0.92", label=f"within {tolerance} bp")
    for name in sorted(found, key=lambda name: -max(abs(gap.bp) for gap in found[name]))[:_MOST_LINES]:
        days = [gap.day for gap in found[name]]
        bps = [float(gap.bp) for gap in found[name]]
        (line,) = axes.plot(days, bps, marker=".", linewidth=1, label=name.replace("$", r"\$"))
        _shade_range(axes, found[name], line.get_color())
    every_day = [gap.day for its_gaps in found.values() for gap in its_gaps]
    axes.set_xlim(min(every_day) - timedelta(days=3), max(every_day) + timedelta(days=3))
    has_ranges = any(share_in_range(its_gaps) for its_gaps in found.values())
    title = "Ours less published, with our ranges shaded" if has_ranges else "Ours less published"
    if len(found) > _MOST_LINES:
        title += f": the {_MOST_LINES} of {len(found)} benchmarks that differ most"
    axes.set(title=title, ylabel="basis points")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper")
    figure.autofmt_xdate()
    save(figure, path)


def _shade_range(axes: Any, its_gaps: Sequence[Gap], colour: str) -> None:
    ranges = [
        nan if gap.stated.uncertainty_bp is None else float(gap.stated.uncertainty_bp) for gap in its_gaps
    ]
    days = [gap.day for gap in its_gaps]
    axes.fill_between(days, [-bp for bp in ranges], ranges, color=colour, alpha=0.1, linewidth=0)
