"""Made-up futures prices that agree exactly with a path of overnight rates."""

from datetime import date
from itertools import accumulate
from random import Random

from ratefix.contracts import strip
from ratefix.rulebook import Rulebook
from ratefix.simulation.path import RatePath
from tests.support.oracles import quantlib_rate
from tests.support.records import flat_sofr, quote, trade

# A Monday and the days after it. The next FOMC meeting is three weeks on.
MON, TUE, WED, THU, FRI = (f"2026-10-{day:02}" for day in range(5, 10))
CUTS_BP = (-20, -15, -10, -5)


def path_of(moves_bp=CUTS_BP, first=MON):
    """SOFR is 4% up to the first meeting after the day `first`."""
    path = RatePath(date.fromisoformat(first), 1, Random(0), Rulebook.build())
    past = sum(str(meeting) < first for meeting in path.meetings)
    moves = [0] * past + [*moves_bp] + [0] * len(path.meetings)
    path.levels = [4 + bp / 100 for bp in accumulate(moves, initial=0)]
    return path


def prices(day, moves_bp=CUTS_BP, **errors):
    """By symbol. `errors` are added to some, in index points."""
    path = path_of(moves_bp, min(day, MON))
    return {
        each.symbol: round(path.fair_price(each) + errors.get(each.symbol, 0), 5)
        for each in strip(date.fromisoformat(day))
    }


def true_rate(fixing, moves_bp=CUTS_BP):
    start, end = (date.fromisoformat(fixing["detail"][edge]) for edge in ("start", "end"))
    return quantlib_rate(path_of(moves_bp).rate, start, end)


def history(until=FRI):
    return flat_sofr(until, days=130)


def settled(day, by_symbol):
    return [
        {"type": "settlement", "date": day, "symbol": symbol, "price": price}
        for symbol, price in by_symbol.items()
    ]


def traded(when, by_symbol, size=10):
    return [trade(when, symbol, price, size, when) for symbol, price in by_symbol.items()]


def quoted(when, by_symbol):
    return [
        quote(when, symbol, round(price - 0.0025, 5), round(price + 0.0025, 5))
        for symbol, price in by_symbol.items()
    ]


def all_day(day, by_symbol):
    """A trade in each contract in each of the 14 intervals."""
    return [
        each for n in range(14) for each in traded(f"{day} {7 + n // 2:02}:{5 + n % 2 * 30:02}", by_symbol)
    ]
