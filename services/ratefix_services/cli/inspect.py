"""`ratefix inspect`."""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date
from typing import Any

import click
from msgspec import Struct

from ratefix.catalog import SCHEDULES, is_level
from ratefix.errors import BadRecord, RatefixError, listed
from ratefix.events.codec import Reader, encode
from ratefix.events.inputs import Stamp
from ratefix.events.outputs import Position
from ratefix.symbols import parse_symbol
from ratefix.timestamps import LAST_DAY, format_instant, parse_instant
from ratefix_services.calculation.coverage import Coverage
from ratefix_services.cli import common, text
from ratefix_services.files.inputs import InputFiles
from ratefix_services.files.records import Block
from ratefix_services.replay.timeline import Timeline
from ratefix_services.settings import Settings
from ratefix_services.terminal.messages import note, printable, say

_MOST_NAMES = 10_000
_MOST_SHOWN = 24
_MOST_REJECTS = 3


class _Outline(Struct, rename={"day": "date"}):
    type: str
    ts: Stamp | None = None
    day: date | None = None
    symbol: str = ""
    name: str = ""
    venue: str = ""
    bar: bool = False


_read_outline = Reader[_Outline](_Outline).read


class _Contents:
    """What one file or sheet holds."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.names: dict[str, set[str]] = defaultdict(set)
        self.instants: list[int] = []
        self.days: list[date] = []
        self.rejects: list[str] = []

    def add(self, record: _Outline) -> None:
        self.counts["bar" if record.bar else record.type[:20]] += 1
        for group, name in (("symbols", record.symbol), ("rates", record.name), ("venues", record.venue)):
            if name and len(self.names[group]) < _MOST_NAMES:
                self.names[group].add(name[:40])
        if record.day:
            self.days = [min([record.day, *self.days]), max([record.day, *self.days])]
        if record.ts is not None:
            instant = parse_instant(record.ts)
            self.instants = [min([instant, *self.instants]), max([instant, *self.instants])]

    def facts(self, settings: Settings) -> dict[str, Any]:
        symbols = self.names["symbols"]
        rates = self.names["rates"]
        instruments = {symbol: parse_symbol(symbol, LAST_DAY) for symbol in symbols}
        known = {symbol: instrument for symbol, instrument in instruments.items() if instrument}
        contracts = sorted(symbol for symbol, instrument in known.items() if instrument.is_outright)
        spreads = sorted(symbol for symbol, instrument in known.items() if not instrument.is_outright)
        units = []
        if contracts:
            units.append("prices in index points")
        if spreads:
            units.append("spreads in basis points")
        if self.names["venues"] or not all(map(is_level, rates)):
            units.append(f"rates in {settings.rate_unit}")
        if any(map(is_level, rates)):
            units.append("index levels")
        rejected = self.rejects[:_MOST_REJECTS]
        if len(self.rejects) > _MOST_REJECTS:
            rejected.append(f"{len(self.rejects)} in all")
        return {
            "records": dict(self.counts),
            "dates": " to ".join(map(str, self.days)),
            "times": " to ".join(map(format_instant, self.instants)),
            "units": units,
            "rates": sorted(rates),
            "venues": sorted(self.names["venues"]),
            "contracts": contracts,
            "spreads": spreads,
            "symbols_left_out": sorted(symbols - known.keys()),
            "rejected": rejected,
        }


@click.command()
@common.files_argument
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@common.reading_options
@common.with_settings
def inspect(settings: Settings, files: tuple[str, ...], as_json: bool) -> None:
    """Show how files are read, and what else each benchmark needs. Nothing is calculated.

    The exit status is 1 where a file or a row cannot be read.
    """
    contents: dict[str, _Contents] = defaultdict(_Contents)
    failures: dict[str, RatefixError] = {}

    def refuse(position: Position, _: bytes, error: BadRecord) -> None:
        contents[position.file or ""].rejects.append(f"line {position.line}: {error}")

    def outlined(blocks: Iterable[Block]) -> Iterator[Block]:
        for block in blocks:
            for raw in block.records:
                with suppress(BadRecord):
                    contents[block.file].add(_read_outline(raw))
            yield block

    inputs = InputFiles(files, settings, refuse, note, failures.__setitem__)
    timeline = Timeline(settings.rulebook, refuse)
    timeline.add(outlined(inputs))
    found = {}
    for name in {**inputs.reading.facts, **contents, **failures}:
        facts = inputs.reading.facts.get(name, {}) | contents[name].facts(settings)
        facts["error"] = str(failures.get(name, ""))
        found[name] = {key: fact for key, fact in facts.items() if fact}
    coverage = Coverage(timeline.plan().spans, timeline.supplied_days, settings.rulebook)
    needs = {family: coverage.lacks(family) or coverage.days(family) for family in SCHEDULES}
    for flag in inputs.unused_columns():
        say(f"warning: --column {flag} fits no table")
    if as_json:
        click.echo(encode({"files": found, "benchmarks": needs}))
    else:
        for name, facts in found.items():
            click.echo(printable(name))
            for key, fact in facts.items():
                shown = listed(fact, _MOST_SHOWN) if isinstance(fact, list) else text.cell(fact)
                click.echo(printable(f"  {key.replace('_', ' ')}: {shown}"))
        text.show({"benchmarks": needs})
    has_rejects = any(content.rejects for content in contents.values())
    sys.exit(1 if failures or has_rejects else 0)
