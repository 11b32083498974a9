"""A day's Term SOFR calculation as plain data. Prices are in index points, and rates in percent."""

from collections.abc import Mapping
from dataclasses import asdict
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from ratefix.contracts import Contract
from ratefix.decimals import rounded_text, short_text
from ratefix.events.outputs import Indicative
from ratefix.term_sofr.inputs import DayPrices
from ratefix.term_sofr.rates import TermModel, TermSofr
from ratefix.term_sofr.selection import IntervalPrices
from ratefix.term_sofr.uncertainty import Ranges
from ratefix.term_sofr.window import Window
from ratefix.timestamps import format_instant

_BUMP_PERCENT = 0.001


def describe_sampling(window: Window, found: DayPrices) -> dict[str, Any]:
    return {
        "sampling_day": window.sampling_day,
        "prices_from": found.status,
        "intervals": [
            _interval(window, index, selection) for index, selection in enumerate(found.selections)
        ],
    }


def elapsed(window: Window, now: int) -> float:
    """The share of the sampling window that has passed."""
    return round(min((now - window.start) / (window.end - window.start), 1), 4)


def indicative(
    window: Window, found: DayPrices, fit: TermSofr, now: int, determined: bool, ranges: Ranges | None = None
) -> Indicative:
    tenors = ranges.tenors if ranges else {}
    return Indicative(
        date=fit.publication_day,
        sampling_day=window.sampling_day,
        at=format_instant(now),
        elapsed=elapsed(window, now),
        determined=determined,
        rates={name: str(rate.value) for name, rate in fit.rates.items()},
        curve=describe_curve(found.prices, fit),
        edges=list(map(format_instant, window.edges)),
        volumes=[selection.volume if selection else 0 for selection in found.selections],
        uncertainty_bp={name: uncertainty.range_bp for name, uncertainty in tenors.items()},
    )


def describe_ranges(ranges: Ranges) -> dict[str, Any]:
    """Each tenor's range, the standard deviations that it comes from, and the meetings behind them."""
    tenors = {
        name: {part: rounded_text(figure, 2) for part, figure in asdict(uncertainty).items()}
        for name, uncertainty in ranges.tenors.items()
    }
    return {
        "tenors": tenors,
        "uncovered_meetings": ranges.uncovered,
        "unseparated_meetings": ranges.unseparated,
    }


def describe_day_ranges(settlements: Mapping[Contract, Decimal], found: DayPrices) -> dict[str, Any]:
    """Each settlement price as it was supplied, with the range, if any, that moved it."""
    described: dict[str, Any] = {}
    for contract in sorted(found.settled):
        described[contract.symbol] = {"settlement": settlements[contract]}
        if contract in found.ranges:
            low, high = found.ranges[contract]
            described[contract.symbol] |= {"low": low, "high": high}
    return described


def sensitivities(model: TermModel, prices: Mapping[Contract, Decimal]) -> dict[str, dict[str, str]]:
    """How many basis points each term rate moves when one contract's implied rate rises by 1 bp."""
    observed = model.observed(prices)
    theta = model.curve(observed)
    rates = model.term_rates.rates(theta)
    bumped = (model.curve(observed + bump, theta) for bump in np.eye(len(observed)) * _BUMP_PERCENT)
    moves = np.array([model.term_rates.rates(curve) - rates for curve in bumped]).T / _BUMP_PERCENT
    return {
        name: {
            contract.symbol: rounded_text(move, 3)
            for contract, move in zip(model.contracts, row, strict=True)
        }
        for name, row in zip(model.terms, moves.tolist(), strict=True)
    }


def describe_curve(prices: Mapping[Contract, Decimal], fit: TermSofr) -> dict[str, Any]:
    return {
        "contracts": [
            {
                "symbol": contract.symbol,
                "start": contract.start,
                "end": contract.end,
                "price": short_text(prices[contract]),
                "fitted": rounded_text(fitted, 6),
                "residual_bp": rounded_text((float(prices[contract]) - fitted) * 100, 4),
            }
            for contract, fitted in fit.fitted_prices.items()
        ],
        "overnight_rate": rounded_text(fit.overnight_rate, 5),
        "meetings": [
            {"date": meeting.day, "move_bp": rounded_text(jump * 100, 3), "estimated": meeting.estimated}
            for meeting, jump in fit.jumps.items()
        ],
    }


def _interval(window: Window, index: int, selection: IntervalPrices | None) -> dict[str, Any]:
    bounds = {"start": format_instant(window.edges[index]), "end": format_instant(window.edges[index + 1])}
    if selection is None:
        return {**bounds, "volume": 0, "contracts": {}, "quotes": {}}
    contracts = {
        contract.symbol: {
            "seed": short_text(seed.price),
            "source": seed.source,
            "selected": short_text(selection.selected[contract]),
        }
        for contract, seed in selection.seeds.items()
    }
    quotes = {
        instrument.symbol: [_side(side, instrument.units_per_point) for side in sides]
        for instrument, sides in selection.quotes.items()
    }
    return {**bounds, "volume": selection.volume, "contracts": contracts, "quotes": quotes}


def _side(points: Fraction | None, units_per_point: int) -> str | None:
    """Writes a bid or ask in the unit in which it was quoted: index points or basis points."""
    return None if points is None else short_text(points * units_per_point)
