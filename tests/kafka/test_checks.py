"""A wrong price on a live system."""

import tomllib

import pytest

from ratefix.events import topics
from tests.golden.make import play
from tests.support.curves import MON, TUE, WED, all_day, history, prices, true_rate
from tests.support.pipeline import ratefix
from tests.support.records import chicago, clock

pytestmark = pytest.mark.kafka


def test_a_wrong_price_holds_the_fixing_and_excluding_the_named_contract_publishes_the_true_rates(
    start_cluster, tmp_path
):
    trusted = tomllib.loads(ratefix("operate", "keygen", "desk", cwd=tmp_path).stdout)
    cluster = start_cluster(operators=trusted["operators"], grace_seconds=0)
    cluster.serve()
    ticks = [*all_day(MON, prices(MON)), *all_day(TUE, prices(TUE, SR1X6=-1.8))]
    play(
        cluster,
        [clock(f"{MON} 06:00"), *history()[-40:], *ticks, clock(f"{WED} 05:28"), clock(f"{WED} 05:30")],
    )

    def term_sofr():
        return [
            each for each in cluster.records() if each["benchmark"].startswith("TERM") and each["date"] == WED
        ]

    held = next(each for each in cluster.records(topics.NOTICES) if each["code"] == "held")
    assert ("suspect SR1X6" in held["message"], term_sofr()) == (True, [])
    listed = cluster.ratefix("operate", "list").stdout
    order = "exclude", "TERM-SOFR-*", WED, "SR1X6", "--reason=mistyped", f"--at={chicago(f'{WED} 05:30')}"
    assert cluster.ratefix("operate", *order, "--key", tmp_path / "desk.key").returncode == 0
    assert len(term_sofr()) == 4
    for fixing in term_sofr():
        assert float(fixing["value"]) == pytest.approx(true_rate(fixing), abs=0.005)
        assert ("warning" in fixing["detail"], fixing["value"] in listed) == (False, True)
    assert cluster.ratefix("verify", "--ticks").returncode == 0
