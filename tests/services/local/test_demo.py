"""The simulated market of `ratefix up --demo`."""

import pytest

from ratefix.publication.context import Scope
from ratefix_services.local.demo import demo_market
from ratefix_services.replay.embedded import Pipeline
from ratefix_services.settings import Settings
from tests.support.pipeline import Output


def test_the_demo_has_the_history_that_every_benchmark_needs():
    settings, output = Settings(intraday_seconds=0), Output()
    _, timeline = demo_market(settings, lambda *refusal: pytest.fail(str(refusal)), days=3)
    for message in Pipeline(settings, Scope(None, False)).run(timeline.batches()):
        output.add(message)
    assert [each["message"] for each in output.notices() if each["severity"] != "info"] == []
    assert output.notices("history_too_short") == []
    assert output.fixings("USDCFIFCAR5B1Y=")
