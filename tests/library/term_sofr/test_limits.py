"""The edges of what the contracts must cover, and of the tests of Term SOFR §7.1."""

from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest

from ratefix import api
from ratefix.calendars import SOFR
from ratefix.contracts import Contract, strip
from ratefix.conventions import TermSofrRules
from ratefix.term_sofr.checks import implied_average, volatility_check
from ratefix.term_sofr.curve import Period


def fit_without_the_last_sr3(day, uncovered_days=0):
    sofr = dict.fromkeys(SOFR.days(date(2024, 8, 1), day), 4)
    return api.term_sofr(
        day,
        {contract.symbol: 96 for contract in strip(day)[:-1]},
        sofr,
        rulebook=api.Rulebook.build({"term_sofr": {"max_uncovered_days": uncovered_days}}),
    )


@pytest.mark.filterwarnings("ignore:Term SOFR for")
def test_contracts_cover_the_longest_term_if_they_end_at_most_the_set_days_before_it():
    # The last SR1 is that of September 2025.
    assert fit_without_the_last_sr3(date(2024, 9, 26)).rates["TERM-SOFR-12M"].end == date(2025, 10, 1)
    with pytest.raises(api.MissingInput):
        fit_without_the_last_sr3(date(2024, 9, 27))
    assert fit_without_the_last_sr3(date(2024, 9, 27), 1).rates["TERM-SOFR-12M"].end == date(2025, 10, 2)


def test_a_contract_weighs_by_the_days_that_it_shares_with_the_term_even_if_only_one():
    prices = {Contract("SR1", 2024, month): Decimal(price) for month, price in ((8, 90), (9, 95), (10, 96))}
    term = Period(date(2024, 9, 30), date(2024, 10, 30), True)
    assert implied_average(prices, term) == Fraction(5 * 1 + 4 * 29, 30)


@pytest.mark.parametrize(("value", "passed"), [("4.09", True), ("4.09001", False), ("4.03", True)])
def test_a_change_may_lie_the_set_number_of_deviations_from_the_usual_change(value, passed):
    # Changes of 0, 1 and 2 bp have a mean of 1 bp and a deviation of 1 bp.
    history = [Decimal(each) for each in ("4.02", "4.02", "4.03", "4.05")]
    rules = TermSofrRules(volatility_days=3, volatility_deviations=3)
    assert volatility_check("TERM-SOFR-1M", Decimal(value), history, None, rules).passed == passed
