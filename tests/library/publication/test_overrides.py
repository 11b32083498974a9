"""An operator's value goes into all that is made from it, and no command is applied to no effect."""

from datetime import date
from decimal import Decimal

import pytest

from ratefix.events.keys import FixingKey
from ratefix.fallbacks.arrears import publication_day
from ratefix.rulebook import Rulebook
from tests.support.control import history, value
from tests.support.curves import MON, THU, TUE, WED, prices, settled
from tests.support.curves import history as sofr
from tests.support.pipeline import replay
from tests.support.records import command, flat_sofr, rate

TERM_3M = "TERM-SOFR-3M"
ON_TERM = "USDCFIFCTSA3M="
# The week that is set on this day ends on Wednesday.
WEEK = "2026-09-28"


def short_sofr():
    return flat_sofr(THU, days=35)


def override(name, day, to, when=f"{WED} 15:00"):
    return command(when, "override", name, day, value=Decimal(to))


def revised(output):
    return {
        fixing["benchmark"]: (fixing["value"], fixing["detail"].get("rests_on"))
        for fixing in output.fixings()
        if fixing["revision"] and fixing["status"] == "calculated"
    }


def from_override(**values):
    return {name: (text, ["overridden"]) for name, text in values.items()}


CASES = [
    ("USDSOFR=", TUE, "5", {"USDCFIFSARAON=": "5.00644"}),
    ("USDCFIJCARA1W=", WEEK, "5", {"USDCFIFCARA1W=": "5.03839"}),
    ("USDCFCSCADA1M=", WED, "1", {"USDCFCFCADA1M=": "5.00622", "USDCFCFCADA1M-FLOORED": "5.00622"}),
    ("USDCFCFCADA2M=", WED, "-1", {"USDCFCFCADA2M-FLOORED": "0.00000"}),
    (
        "SOFR1MAVG=",
        WED,
        "5",
        {
            "USDCFIFCADA1M=": "5.11448",
            "USDCFIFCADB3M=": "5.26161",
            "USDCFIFCADB6M=": "5.42826",
            "USDCFIFCADB1Y=": "5.71513",
            **dict.fromkeys(("USDCFCFCADA1W=", "USDCFCFCADA1W-FLOORED"), "5.03839"),
            **dict.fromkeys(("USDCFCFCADA1M=", "USDCFCFCADA1M-FLOORED"), "5.11448"),
            **dict.fromkeys(("USDCFCFCADA2M=", "USDCFCFCADA2M-FLOORED"), "5.18456"),
        },
    ),
]


@pytest.mark.parametrize(("name", "day", "to", "followers"), CASES)
def test_an_override_goes_into_the_rates_made_from_it_until_it_is_lifted(name, day, to, followers):
    records = [*short_sofr(), rate(WED, "4.00622", "SOFR-AVG-30D"), override(name, day, to)]
    settings = {"conventions": {"derived": {"prefer_supplied": True}}}
    assert revised(replay(records, **settings)) == from_override(**followers)
    output = replay([*records, command(f"{WED} 16:00", "lift", name, day)], **settings)
    for benchmark in (name, *followers):
        first, _, last = output.fixings(benchmark, day)
        assert [last[field] for field in ("value", "status", "detail")] == [
            first[field] for field in ("value", "status", "detail")
        ]


def test_under_version_2_an_override_stays_where_it_is():
    assert revised(replay([*short_sofr(), override("USDSOFR=", TUE, 5)], conventions={"version": "2"})) == {}


@pytest.mark.parametrize(
    ("adjusted", "day", "all_in", "expected"),
    [("USDCFIJCARA1W=", WEEK, "USDCFIFCARA1W=", "5.03839"), ("SOFR1MAVG=", WED, "USDCFIFCADA1M=", "5.11448")],
)
def test_an_override_stands_in_for_an_adjusted_sofr_that_lacks_input(adjusted, day, all_in, expected):
    holed = [record for record in short_sofr() if record["date"] != MON]
    output = replay([*holed, override(adjusted, day, 5)])
    assert history(output, adjusted, day) == [(0, "overridden", "5.00000")]
    assert history(output, all_in, day) == [(0, "calculated", expected)]


def test_a_carried_adjusted_sofr_makes_its_all_in_rest_on_a_fallback():
    averages = [rate(TUE, 3, "SOFR-AVG-30D"), rate(WED, 4, "SOFR-AVG-30D")]
    output = replay([*averages, command(f"{WED} 06:00", "carry", "SOFR1MAVG=", WED)])
    fixing = output.fixing("USDCFIFCADA1M=", WED)
    assert (fixing["value"], fixing["detail"]["rests_on"]) == ("3.11448", ["fallback"])


@pytest.mark.parametrize("counted", [False, True])
def test_the_publication_day_of_a_rate_in_arrears_is_known_beforehand(counted):
    conventions = {"derived": {"count_good_friday": counted}}
    rulebook = Rulebook.build(conventions)
    output = replay(flat_sofr("2026-04-22", days=60), conventions=conventions)
    in_arrears = [fixing for fixing in output.fixings() if "publication_day" in fixing["detail"]]
    assert len(in_arrears) > 1000
    for fixing in in_arrears:
        key = FixingKey.of(fixing["benchmark"], date.fromisoformat(fixing["date"]))
        assert str(publication_day(key, rulebook)) == fixing["published_at"][:10]


def at(time, action, name, day, **terms):
    return command(f"{WED} {time}", action, name, day, **terms)


AVERAGE = "SOFR-AVG-30D"
FIVE = {"value": Decimal(5)}


@pytest.mark.parametrize(
    ("orders", "why"),
    [
        ([at("05:00", "skip", AVERAGE, WED), at("06:00", "override", AVERAGE, WED, **FIVE)], "is skipped"),
        ([at("05:00", "skip", AVERAGE, WED), at("09:00", "override", AVERAGE, WED, **FIVE)], "is skipped"),
        ([at("05:00", "skip", AVERAGE, WED), at("09:00", "carry", AVERAGE, WED)], "is skipped"),
        ([at("05:00", "skip", AVERAGE, WED), at("09:00", "skip", AVERAGE, WED)], "is skipped"),
        ([at(time, "override", AVERAGE, WED, **FIVE) for time in ("05:00", "06:00")], "already been decided"),
        ([at("09:00", "override", AVERAGE, "2026-10-20", **FIVE)], "publishes nothing then"),
        ([at("09:00", "override", "USDCFIJCARA1M=", WEEK, **FIVE)], "publishes nothing then"),
        ([at("09:00", "override", "USDSOFR=", "2026-09-08", **FIVE)], "past review"),
        ([at("09:00", "lift", AVERAGE, WED)], "no operator has overridden"),
        ([at("09:00", "override", AVERAGE, WED, **FIVE), at("23:30", "lift", AVERAGE, WED)], "deadline"),
        (
            [at("09:00", "override", "SOFR-AVG-90D", WED, **FIVE), at("10:00", "lift", "SOFR-AVG-90D", WED)],
            "no calculated value",
        ),
    ],
)
def test_a_command_that_would_do_nothing_is_refused(orders, why):
    output = replay([*short_sofr(), *orders], {AVERAGE, "USDSOFR=", "USDCFIJCARA1M="})
    (refusal,) = output.notices("command_refused")
    assert (refusal["detail"]["id"], why in refusal["message"]) == (orders[-1]["id"], True)


def test_an_override_that_is_lifted_before_its_time_leaves_no_trace():
    orders = [at("05:00", "override", AVERAGE, WED, **FIVE), at("06:00", "lift", AVERAGE, WED)]
    assert replay([*short_sofr(), *orders], {AVERAGE}).fixings() == replay(short_sofr(), {AVERAGE}).fixings()


def test_to_lift_an_override_is_not_to_approve_a_value_that_failed_a_check():
    market = [*sofr(), *settled(MON, prices(MON)), *settled(TUE, prices(TUE, SR3Z6=1))]
    orders = [at("04:00", "override", TERM_3M, WED, **FIVE), at("09:00", "lift", TERM_3M, WED)]
    output = replay([*market, *orders], {ON_TERM})
    for name in (TERM_3M, ON_TERM):
        overridden, lifted = (fixing["detail"] for fixing in output.fixings(name, WED))
        assert ("warning" in overridden, "warning" in lifted) == (False, True)
    assert [fixing["detail"]["rests_on"] for fixing in output.fixings(ON_TERM, WED)] == [
        ["overridden"],
        ["estimated"],
    ]
    assert value(output, ON_TERM, WED) == value(output, TERM_3M, WED) + Decimal("0.26161")
