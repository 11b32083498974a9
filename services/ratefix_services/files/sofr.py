"""Takes the SOFR history out of any files that `run` reads."""

from collections.abc import Callable, Iterable, Iterator
from datetime import date
from decimal import Decimal

from ratefix.accrual.history import SofrHistory
from ratefix.daily_rates import FINEST, SOFR, checked_rate
from ratefix.errors import BadRecord, MissingInput, RatefixError, listed
from ratefix.events.codec import Reader
from ratefix.events.inputs import Rate
from ratefix.events.outputs import Position
from ratefix.rulebook import Rulebook
from ratefix.timestamps import checked_day, parse_instant
from ratefix_services.files.records import Block, Refuse, read_address

_read_rate = Reader[Rate](Rate).read
# SOFR has been this far from both of its neighbours on one day only, in September 2019.
_SPIKE = Decimal(1)


def read_sofr(
    blocks: Iterable[Block], refuse: Refuse, warn: Callable[[str], None], rulebook: Rulebook
) -> SofrHistory:
    """Of two values for one day the later counts, as in `run`. `warn` hears of that, and of a likely typo."""
    versions = sorted(_versions(blocks, refuse), key=lambda version: version[0])
    sofr: dict[date, Decimal] = {}
    revised: list[str] = []
    for _, day, value in versions:
        if rulebook.sofr.is_open(day):
            revised += [f"{day} from {sofr[day]} to {value}"] if sofr.get(day, value) != value else []
            sofr[day] = value
    if not sofr:
        raise MissingInput("the files have no SOFR: `ratefix inspect` shows how they are read")
    if revised:
        warn(f"SOFR was revised, and the later value counts: {listed(revised, 3)}")
    if spikes := [f"{day} is {sofr[day]}" for day in _spikes(sofr)]:
        warn(f"SOFR is over a point from the days on both sides, so check it: {listed(spikes, 3)}")
    return SofrHistory(sofr)


def _versions(blocks: Iterable[Block], refuse: Refuse) -> Iterator[tuple[int, date, Decimal]]:
    for block in blocks:
        for line, raw in zip(block.lines, block.records, strict=True):
            try:
                if raw.strip() and (address := read_address(raw)).type == "rate" and address.name == SOFR:
                    rate = _read_rate(raw)
                    value = checked_rate(SOFR, checked_day(rate.date), rate.value)
                    received = 0 if rate.received_at is None else parse_instant(rate.received_at)
                    yield (
                        received,
                        rate.date,
                        value if value == value.quantize(FINEST) else value.quantize(FINEST).normalize(),
                    )
            except RatefixError as error:
                hint = ", or for a table give --rate-unit fraction" * ("fraction" in str(error))
                refuse(Position(file=block.file, line=line), raw, BadRecord("bad_value", f"{error}{hint}"))


def _spikes(sofr: dict[date, Decimal]) -> Iterator[date]:
    days = sorted(sofr)
    for before, day, after in zip(days, days[1:], days[2:], strict=False):
        if abs(sofr[day] - sorted((sofr[before], sofr[day], sofr[after]))[1]) > _SPIKE:
            yield day
