"""The order and the limits of publication: ties in time, the review window, holds and going live."""

from datetime import date
from decimal import Decimal

import pytest

from ratefix.calendars import SIFMA
from tests.support.control import ONE_MONTH, TERM_ONLY, codes, history, live
from tests.support.pipeline import System, replay
from tests.support.records import chicago, command, flat_sofr, flat_trades, new_york, rate
from tests.support.scenarios import MON, TERM, THU, TUE, WED, calm_days

FRI, NEXT_MON = "2024-09-27", "2024-09-30"


def test_a_live_restatement_that_fails_its_checks_waits_for_an_operator():
    system = live(calm_days()).at(f"{WED} 06:00")
    published = history(system)
    system.send(rate(MON, "9.00"), command(f"{WED} 06:00", "approve", "SOFR", MON)).at(f"{WED} 06:05")
    assert (len(published), history(system)) == (1, published)
    assert "restatement_flagged" in codes(system)
    system.send(command(f"{WED} 06:05", "restate", TERM, WED))
    assert [revision for revision, *_ in history(system)] == [0, 1]


@pytest.mark.parametrize(
    ("action", "more", "seed"),
    [
        ("approve", {}, "95.995"),
        ("skip", {}, "96"),
        ("carry", {}, "96"),
        ("override", {"value": Decimal(4)}, "96"),
        (None, {}, "96"),
    ],
)
def test_the_prices_of_a_held_day_seed_the_next_only_if_it_is_approved(action, more, seed):
    _, *all_but_the_front_month = flat_trades(WED)
    sofr = [*flat_sofr(MON), rate(MON, "9.00"), rate(TUE, "4.00")]
    system = live([*sofr, *flat_trades(MON), *flat_trades(TUE, 95.995), *all_but_the_front_month])
    assert history(system.at(f"{WED} 06:00")) == []
    for names in TERM.split() if more else [TERM] if action else []:
        system.send(command(f"{WED} 06:00", action, names, WED, **more))
    # The wild SOFR is still in Thursday's fit, which may be held too.
    system.at(f"{THU} 05:30").send(command(f"{THU} 05:30", "approve", TERM, THU))
    assert system.fixing(ONE_MONTH, THU)["detail"]["prices"]["SR1U4"] == seed


# Tuesday 2024-09-03 is the first publication day, so the 16th is the tenth.
@pytest.mark.parametrize(
    ("version", "corrected_on", "reviewed"),
    [("2", "2024-09-16", True), ("2", "2024-09-17", False), ("3", "2024-09-17", True)],
)
def test_only_earlier_versions_limit_an_index_to_ten_publication_days(version, corrected_on, reviewed):
    day = "2024-09-03"
    rates = [rate(each, "3.6", ONE_MONTH) for each in SIFMA.days(date(2024, 8, 30), date(2024, 9, 19))]
    correction = rate("2024-08-30", 101, "TSFI01", received_at=chicago(f"{corrected_on} 09:00"))
    order = command(f"{corrected_on} 10:00", "restate", "TSFI01", day)
    records = [*rates, rate("2024-08-30", 100, "TSFI01"), correction, order]
    output = replay(records, {"TSFI01"}, conventions={"version": version})
    assert ("restatement_flagged" in codes(output, day, "return-indices")) == reviewed
    # 3.6% for the four days of Labor Day weekend.
    levels = [level for *_, level in history(output, "TSFI01", day)]
    assert levels == (["100.040000", "101.040400"] if reviewed else ["100.040000"])


def test_going_live_after_a_replay_does_not_make_up_the_days_between():
    system = System(intraday_seconds=0).replay([*flat_sofr(TUE, days=100), *flat_trades(TUE)])
    system.at(f"{FRI} 04:00").send(*(rate(day, "4.00") for day in (TUE, WED, THU)), *flat_trades(FRI))
    system.at(f"{NEXT_MON} 06:00")
    assert [fixing["date"] for fixing in system.fixings(ONE_MONTH)] == [WED, FRI, NEXT_MON]
    assert [fixing["date"] for fixing in system.fixings("SOFR-AVG-30D")][-2:] == [TUE, FRI]


@pytest.mark.parametrize(
    ("when", "statuses"), [("04:59:59.999999", ["overridden"]), ("05:00", ["calculated", "overridden"])]
)
def test_a_command_at_the_very_instant_of_publication_comes_after_it(when, statuses):
    order = command(f"{WED} {when}", "override", ONE_MONTH, WED, value=Decimal("4.1"))
    # With a further day of input, time passes that instant in one stride.
    output = replay([*calm_days(), rate(TUE, "4.00"), *flat_trades(WED), order], TERM_ONLY)
    assert [status for _, status, _ in history(output)] == statuses


@pytest.mark.parametrize(
    ("when", "values"), [("08:19:59.999999", ["4.01000"]), ("08:20", ["4.00000", "4.01000"])]
)
def test_a_revision_at_the_very_instant_of_publication_restates(when, values):
    revision = rate(TUE, "4.01", received_at=new_york(f"{WED} {when}"))
    output = replay([*flat_sofr(THU, days=10), revision], {"USDSOFR="})
    assert [fixing["value"] for fixing in output.fixings("USDSOFR=", TUE)] == values
