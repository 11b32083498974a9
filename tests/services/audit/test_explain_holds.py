"""`explain` names another rate's failed check only where the policy holds the family together."""

from datetime import date

import pytest

from ratefix.events.keys import FixingKey
from ratefix.events.outputs import Workings
from ratefix.rulebook import Rulebook
from ratefix_services.audit.explain import assemble

DAY = date(2024, 9, 18)


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize(
    ("policy", "benchmark", "other"),
    [("term_sofr", "TERM-SOFR-1M", "TERM-SOFR-3M"), ("repo", "RFR-DE", "RFR-IT")],
)
def test_the_policy_decides_whether_a_neighbours_failure_is_told(policy, benchmark, other, together):
    rulebook = Rulebook.build({"control": {policy: {"holds_together": together}}})
    workings = {
        "held": {FixingKey.of(benchmark, DAY): {}},
        "checks": [{"name": "stale_value", "benchmark": other, "passed": False}],
    }

    def sheets_of(family, day):
        return [Workings(family, day, "2024-09-18T10:00:00Z", workings)]

    remarks = assemble(benchmark, DAY, None, [], sheets_of, [], lambda _: rulebook)["remarks"]
    told = f"It is checked together with {other}, which failed the check stale_value."
    assert remarks == ([told] if together else [])
