"""One-off calculations, with no Kafka and no files. Rates are in percent and prices in index points.

A day may be a `date`, a `datetime`, a pandas `Timestamp`, a numpy `datetime64` or ISO text. A number may be a
Decimal, a string, or Python's or numpy's own. A float is read as it prints, so 5.33 is exactly 5.33. SOFR is
a mapping or a Series. Bad or missing input raises RatefixError. To change the built-in conventions, pass
`rulebook=Rulebook.build(overrides)`. `ratefix_services.api` has all of this, and reads files too.
"""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from ratefix.accrual.benchmarks import (
    Fallback,
    fallback_in_advance,
    fallback_in_arrears,
    fallback_on_term_sofr,
    fallback_overnight,
    rate_from_index,
    return_index,
    sofr_average,
    sofr_index,
)
from ratefix.accrual.history import SofrHistory
from ratefix.accrual.periods import (
    BUILT_IN,
    PeriodRate,
    Sofr,
    checked_rulebook,
    rate_in_arrears,
    rates_in_arrears,
)
from ratefix.accrual.recent import history_of
from ratefix.arguments import Day
from ratefix.arguments import Number as Number
from ratefix.calendars import covered_day
from ratefix.errors import MissingInput, MissingRate, RatefixError, RatefixWarning
from ratefix.repo.ladder import RepoRate
from ratefix.repo.rate_from_trades import rate_from_records
from ratefix.rulebook import Rulebook
from ratefix.term_sofr.rates import TermSofr
from ratefix.term_sofr.rates_from_prices import checked_rates, market_day

__all__ = [
    "Fallback",
    "MissingInput",
    "MissingRate",
    "PeriodRate",
    "RatefixError",
    "RepoRate",
    "Rulebook",
    "SofrHistory",
    "TermSofr",
    "fallback_in_advance",
    "fallback_in_arrears",
    "fallback_on_term_sofr",
    "fallback_overnight",
    "rate_from_index",
    "rate_in_arrears",
    "rates_in_arrears",
    "repo_rate",
    "return_index",
    "sofr_average",
    "sofr_index",
    "term_sofr",
]


def term_sofr(
    sampling_day: Day,
    prices: Any,
    sofr: Sofr,
    *,
    highs: Any = None,
    lows: Any = None,
    rulebook: Rulebook = BUILT_IN,
) -> TermSofr:
    """Calculates the four Term SOFR rates from the day's futures, as a mapping or Series of prices.

    A key is a symbol or a `Contract`. `highs` and `lows` give the day's range in the same form. It runs the
    checks that need no earlier day, and issues one RatefixWarning with all that `ratefix run` would warn of.
    """
    day = covered_day(sampling_day, "the sampling day")
    if not checked_rulebook(rulebook).sifma.is_open(day):
        raise RatefixError(f"{day} is not a SIFMA business day")
    result, doubts = checked_rates(market_day(day, prices, highs, lows, history_of(sofr), rulebook))
    if doubts:
        warnings.warn(". ".join(doubts), RatefixWarning, stacklevel=2)
    return result


def repo_rate(
    records: Iterable[Mapping[str, Any]], benchmark: str, day: Day, *, rulebook: Rulebook = BUILT_IN
) -> RepoRate:
    """Calculates a RepoFunds Rate from `repo` and `repo_cancel` records in any order, or a DataFrame of them.

    If no trade is eligible it raises MissingInput, where the pipeline would carry the last value forward.
    """
    return rate_from_records(records, benchmark, covered_day(day, "the day"), checked_rulebook(rulebook))
