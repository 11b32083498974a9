import json
from datetime import date
from fractions import Fraction as F

from ratefix.conventions import TermSofrRules
from ratefix.events.journal import Sample, Snapshot
from ratefix.rulebook import Rulebook
from ratefix.term_sofr.selection import aggregate, merge_samples, select_day, select_interval
from ratefix.term_sofr.window import window_on

WINDOW = window_on(date(2025, 3, 19), Rulebook.build())
CONTRACT = {contract.symbol: contract for contract in WINDOW.contracts}


def nanos(value):
    return None if value is None else int(F(str(value)) * 10**9)


def sample(vwap=None, bid=None, ask=None, volume=10):
    quote = None if bid is None and ask is None else Snapshot(1, 0, nanos(bid), nanos(ask))
    return Sample(1, volume, nanos(vwap) * volume, quote) if vwap else Sample(quote=quote)


def by_symbol(prices):
    return {contract.symbol: float(price) for contract, price in prices.items()}


def selected(samples, previous=(), **rules):
    previous = {CONTRACT[symbol]: F(str(price)) for symbol, price in dict(previous).items()}
    return by_symbol(select_interval(samples, previous, WINDOW, TermSofrRules(**rules)).selected)


# Bid, ask, VWAP and selected price, in basis points. Its last row but one moves by 14 increments.
EXHIBIT_1 = [
    ("5.0", "5.25", "5.22", "5.22"),
    ("4.5", "5.0", "4.85", "4.85"),
    ("3.5", "4.0", "3.50", "3.5"),
    ("2.0", "2.5", "2.54", "2.5"),
    ("1.5", "2.5", "2.5", "2.5"),
    ("0.5", "1.5", "1.64", "1.5"),
    ("0.5", "1.0", "0.85", "0.85"),
]


def exhibit(**rules):
    rows = [[98 + F(cell) / 100 for cell in row] for row in EXHIBIT_1]
    samples = {
        symbol: sample(vwap, bid, ask) for symbol, (bid, ask, vwap, _) in zip(CONTRACT, rows, strict=False)
    }
    return list(selected(samples, **rules).values()), [float(row[3]) for row in rows]


def test_exhibit_1():
    found, printed = exhibit()
    assert found == printed


def test_centred_on_the_raw_seed_exhibit_1_cannot_reach_one_ask():
    found, printed = exhibit(centre_on_raw_seed=True)
    assert found == [*printed[:5], 98.0164, printed[6]]


def test_a_calendar_quote_moves_both_legs_and_the_later_one_more():
    # The spread is 3 increments under its bid. Weights 1 and 1/2 make 1 + 4/2 the cheapest split.
    samples = {"SR3H5": sample(95.69), "SR3M5": sample(95.8903), "SR3H5-SR3M5": sample(None, -20, -19.5)}
    assert selected(samples) == {"SR3H5": 95.6901, "SR3M5": 95.8901}


def test_a_butterfly_quote_moves_its_body():
    samples = {"SR3H5": sample(95.7), "SR3M5": sample(95.8001), "SR3U5": sample(95.9)}
    assert selected(samples | {"SR3:BF H5-M5-U5": sample(None, 0, 0.5)})["SR3M5"] == 95.8


def test_real_book_is_read_in_points_and_basis_points(reference):
    quotes = [json.loads(line) for line in (reference / "book-2025-03-19.jsonl").read_text().splitlines()]
    samples = {each["symbol"]: sample(None, each["bid"], each["ask"]) for each in quotes}
    # These trades put the last calendar spread at -11.48, two increments above its ask of -11.5.
    vwaps = {"SR3H5": 95.69, "SR3M5": 95.895, "SR3U5": 96.13, "SR3Z5": 96.3052, "SR3H6": 96.42}
    samples = merge_samples([samples, {symbol: sample(vwap) for symbol, vwap in vwaps.items()}])
    result = select_interval(samples, {}, WINDOW, TermSofrRules())
    midpoints = {"SR1H5": 95.67625, "SR1J5": 95.6875, "SR1K5": 95.7375}
    assert by_symbol(result.selected) == midpoints | vwaps | {"SR3Z5": 96.3051, "SR3H6": 96.4201}
    assert len(result.quotes) == 17
    for instrument, (bid, ask) in result.quotes.items():
        assert bid <= sum(result.selected[leg] * ratio for leg, ratio in instrument.legs) <= ask, instrument


def test_back_month_is_bounded_by_what_selected_legs_imply():
    samples = {
        "SR1U5": sample(96.0),
        "SR1V5": sample(96.2, 96.05, 96.25),
        "SR1U5-SR1V5": sample(None, -10, -8),
    }
    assert selected(samples) == {"SR1U5": 96.0, "SR1V5": 96.1}


def test_back_month_is_bounded_by_a_butterfly():
    samples = {"SR1Q5": sample(95.9), "SR1U5": sample(96.0), "SR1V5": sample(96.0)}
    assert selected(samples | {"SR1:BF Q5-U5-V5": sample(None, -1, 1)})["SR1V5"] == 96.09


def test_where_implied_bounds_cross_the_outright_quote_stands_alone():
    samples = {
        "SR1U5": sample(96.0),
        "SR1V5": sample(96.3, 96.15, 96.25),
        "SR1U5-SR1V5": sample(None, -10, -8),
    }
    assert selected(samples)["SR1V5"] == 96.25


def test_seeds_are_vwap_then_midpoint_then_previous_price_plus_net_change():
    samples = {
        "SR1J5": sample(95.72),
        "SR1K5": sample(None, 95.77, 95.78),
        "SR1N5": sample(None, 95.95, None),
    }
    previous = {"SR1H5": 95.6, "SR1J5": 95.7, "SR1K5": 95.75, "SR1M5": 95.8, "SR1N5": 95.9, "SR3H5": 95.65}
    assert selected(samples, previous) == {
        "SR1H5": 95.6,
        "SR1J5": 95.72,
        "SR1K5": 95.775,
        "SR1M5": 95.825,
        "SR1N5": 95.95,
        "SR3H5": 95.65,
    }


def test_a_crossed_quote_is_not_executable_and_a_locked_one_is():
    samples = {"SR1H5": sample(95.7, 95.68, 95.67), "SR1J5": sample(95.7, 95.68, 95.68)}
    assert selected(samples) == {"SR1H5": 95.7, "SR1J5": 95.68}


def test_intervals_weigh_by_the_volume_of_all_contracts_and_count_only_with_a_trade():
    intervals = [
        {"SR1H5": sample(95.0, volume=10)},
        {"SR1H5": sample(None, 90, 91)},
        {"SR1H5": sample(96.0, volume=5), "SR3H5": sample(97.0, volume=25)},
    ]
    selections = select_day(intervals, {}, WINDOW, TermSofrRules())
    assert selections[1] is None
    assert by_symbol(aggregate(selections)) == {"SR1H5": 95.75, "SR3H5": 97.0}


def test_partitions_merge_to_the_sum_of_trades_and_the_latest_quote():
    early, late = Snapshot(1, 9, 5, 6), Snapshot(2, 0, 3, 4)
    merged = merge_samples([{"A": Sample(1, 2, 20, late)}, {"A": Sample(2, 3, 33, early)}])
    assert merged == {"A": Sample(3, 5, 53, late)}
