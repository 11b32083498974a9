"""Says in sentences how far out a fixing may be and why, and how highs and lows moved its prices."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

from ratefix.decimals import rounded_text
from ratefix.errors import listed
from ratefix.events.outputs import Fixing
from ratefix.family.quality_words import range_text

Sheet = Mapping[str, Any]
"""The workings of one benchmark."""

_SPREADS = {
    "open_bp": "the part of the curve that the prices leave open",
    "drift_bp": "prices that are not the whole day's average",
    "snapshot_bp": "the random snapshots of the quotes",
}
_MOST_NAMES = 8


def own_uncertainty(benchmark: str, uncertainty: Sheet) -> dict[str, Any]:
    """The workings of the ranges, cut to one tenor."""
    meetings = {name: days for name, days in uncertainty.items() if name != "tenors"}
    return {**uncertainty["tenors"][benchmark], **meetings}


def settlements_as_moved(workings: Sheet) -> dict[str, Any]:
    """Adds to each settlement the price that the fit took in its place, and the distance between them."""
    taken = {contract["symbol"]: contract["price"] for contract in workings["contracts"]}
    moved = {}
    for symbol, supplied in workings["settlements"].items():
        move_bp = (Decimal(taken[symbol]) - Decimal(supplied["settlement"])) * 100
        moved[symbol] = {
            "settlement": supplied["settlement"],
            "low": supplied.get("low"),
            "high": supplied.get("high"),
            "moved_to": taken[symbol],
            "move_bp": rounded_text(move_bp, 2),
        }
    return moved


def range_remarks(fixing: Fixing, workings: Sheet) -> Iterator[str]:
    """A fixing with no range has none of these. Its value was not fitted, or its conventions are older."""
    if fixing.uncertainty_bp is None:
        return
    within = range_text(fixing.uncertainty_bp)
    yield f"If the input is sound, the official rate should lie within {within} of it nine times in ten."
    if "source" in fixing.detail:
        yield f"That is the range of {fixing.detail['source']}, from which it is made."
    if uncertainty := workings.get("uncertainty"):
        yield from _causes(uncertainty)
        yield from _meetings(uncertainty, fixing.detail["end"])
    if settlements := workings.get("settlements"):
        yield _moves(settlements)
    if unchecked := fixing.detail.get("unchecked_prices"):
        symbols = listed(unchecked, _MOST_NAMES)
        yield f"Nothing in the input can confirm the prices of {symbols}. The range assumes they are right."


def _causes(uncertainty: Sheet) -> Iterator[str]:
    largest_first = sorted(_SPREADS, key=lambda name: -float(uncertainty[name]))
    causes = [
        f"{_SPREADS[name]} ({uncertainty[name]} bp)" for name in largest_first if float(uncertainty[name])
    ]
    if causes:
        yield f"The range comes from these standard deviations: {'; '.join(causes)}."
    lean = Decimal(uncertainty["lean_bp"])
    if abs(lean) > Decimal(uncertainty["range_bp"]) / 10:
        side = "higher" if lean > 0 else "lower"
        yield f"It also allows for the likeliest curve, whose rate is {abs(lean)} bp {side} than ours."


def _meetings(uncertainty: Sheet, end: str) -> Iterator[str]:
    """Only the meetings before the `end` of the term are named."""
    uncovered = [day for day in uncertainty["uncovered_meetings"] if day < end]
    unseparated = [day for day in uncertainty["unseparated_meetings"] if day < end]
    if uncovered:
        yield f"No price covers these FOMC meetings in its term: {listed(uncovered)}."
    else:
        yield "No FOMC meeting in its term lies beyond the last price."
    if unseparated:
        yield f"The prices give the moves of these meetings only in sums with others: {listed(unseparated)}."


def _moves(settlements: Sheet) -> str:
    with_range = {symbol: row for symbol, row in settlements.items() if row["low"] is not None}
    symbol = max(with_range, key=lambda symbol: abs(float(with_range[symbol]["move_bp"])))
    row = with_range[symbol]
    return (
        "Each settlement with a high and a low was moved halfway to their middle, and the others in step. "
        f"{symbol} moved most: by {row['move_bp']} bp, from {row['settlement']} to {row['moved_to']}, "
        f"with a low of {row['low']} and a high of {row['high']}."
    )
