"""Takes the SOFR history out of any files that `run` reads."""

from collections.abc import Callable, Iterable, Iterator
from datetime import date
from decimal import Decimal
from typing import NamedTuple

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


class _Version(NamedTuple):
    """One value of SOFR for a day. `received_at` is 0 where the record does not say."""

    received_at: int
    day: date
    value: Decimal


def read_sofr(
    blocks: Iterable[Block], refuse: Refuse, warn: Callable[[str], None], rulebook: Rulebook
) -> SofrHistory:
    """Reads the history. Of two values for one day the later counts, as in `run`.

    It calls `warn` about such a revision, and about a value that looks mistyped.
    """
    versions = sorted(_versions(blocks, refuse), key=lambda version: version.received_at)
    sofr: dict[date, Decimal] = {}
    revised: list[str] = []
    for _, day, value in versions:
        if not rulebook.sofr.is_open(day):
            continue
        if day in sofr and sofr[day] != value:
            revised.append(f"{day} from {sofr[day]} to {value}")
        sofr[day] = value
    if not sofr:
        raise MissingInput("the files have no SOFR: `ratefix inspect` shows how they are read")
    if revised:
        warn(f"SOFR was revised, and the later value counts: {listed(revised, 3)}")
    if spikes := [f"{day} is {sofr[day]}" for day in _spikes(sofr)]:
        warn(f"SOFR is over a point from the days on both sides, so check it: {listed(spikes, 3)}")
    return SofrHistory(sofr)


def _versions(blocks: Iterable[Block], refuse: Refuse) -> Iterator[_Version]:
    for block in blocks:
        for line, raw in zip(block.lines, block.records, strict=True):
            try:
                if _is_sofr(raw):
                    yield _version_of(_read_rate(raw))
            except RatefixError as error:
                cause = str(error)
                if "fraction" in cause:
                    cause += ", or for a table give --rate-unit fraction"
                refuse(Position(file=block.file, line=line), raw, BadRecord("bad_value", cause))


def _is_sofr(raw: bytes) -> bool:
    if not raw.strip():
        return False
    address = read_address(raw)
    return address.type == "rate" and address.name == SOFR


def _version_of(rate: Rate) -> _Version:
    value = checked_rate(SOFR, checked_day(rate.date), rate.value)
    # Any finer digits are the noise of a binary float.
    if value != value.quantize(FINEST):
        value = value.quantize(FINEST).normalize()
    received_at = 0 if rate.received_at is None else parse_instant(rate.received_at)
    return _Version(received_at, rate.date, value)


def _spikes(sofr: dict[date, Decimal]) -> Iterator[date]:
    days = sorted(sofr)
    for before, day, after in zip(days, days[1:], days[2:], strict=False):
        middle = sorted([sofr[before], sofr[day], sofr[after]])[1]
        if abs(sofr[day] - middle) > _SPIKE:
            yield day
