"""What a fitted curve implies for each FOMC meeting, like CME's FedWatch but from SOFR futures."""

from collections.abc import Mapping
from datetime import date
from decimal import ROUND_FLOOR, Decimal
from itertools import accumulate
from typing import Any

from msgspec import Struct

from ratefix.decimals import rounded, rounded_text

STEP_BP = 25


class Chance(Struct):
    move_bp: int
    percent: str


class MeetingOdds(Struct):
    """`implied_rate` is overnight SOFR after the meeting, in percent. `total_bp` sums the moves up to it.

    `chances` are those of the two steps of 25 bp nearest to `move_bp`, and `total_chances` the same for
    `total_bp`. `change_bp` is that of the implied rate since the curve before, if it had this meeting.
    """

    date: date
    estimated: bool
    implied_rate: str
    move_bp: str
    total_bp: str
    chances: list[Chance]
    total_chances: list[Chance]
    change_bp: str | None


def chances(move_bp: Decimal) -> list[Chance]:
    """The only two neighbouring steps whose chances give this move on average."""
    lower = int((move_bp / STEP_BP).to_integral_value(ROUND_FLOOR)) * STEP_BP
    upper_percent = rounded((move_bp - lower) * 100 / STEP_BP, 1)
    return [Chance(lower, str(100 - upper_percent)), Chance(lower + STEP_BP, str(upper_percent))]


def meeting_odds(curve: Mapping[str, Any], before: Mapping[str, Any] | None = None) -> list[MeetingOdds]:
    """Takes curves as `workings.describe_curve` writes them."""
    earlier = {row["date"]: rate for row, _, rate in _path(before)} if before else {}
    odds = []
    for row, total, rate in _path(curve):
        move_bp = Decimal(row["move_bp"])
        change_bp = None
        if row["date"] in earlier:
            change_bp = rounded_text((rate - earlier[row["date"]]) * 100, 1)
        meeting = MeetingOdds(
            date=date.fromisoformat(str(row["date"])),
            estimated=row["estimated"],
            implied_rate=rounded_text(rate, 3),
            move_bp=rounded_text(move_bp, 1),
            total_bp=rounded_text(total, 1),
            chances=chances(move_bp),
            total_chances=chances(total),
            change_bp=change_bp,
        )
        odds.append(meeting)
    return odds


def _path(curve: Mapping[str, Any]) -> list[tuple[Mapping[str, Any], Decimal, Decimal]]:
    """Each meeting with the total and the rate after it. One after the last contract has no price."""
    last_day = max(str(contract["end"]) for contract in curve["contracts"])
    priced = [row for row in curve["meetings"] if str(row["date"]) < last_day]
    totals = accumulate(Decimal(row["move_bp"]) for row in priced)
    first = Decimal(curve["overnight_rate"])
    return [(row, total, first + total / 100) for row, total in zip(priced, totals, strict=True)]
