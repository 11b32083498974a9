"""One day of Term SOFR from a replay, with its checks."""

from ratefix.events import topics
from tests.support.control import TERM_ONLY
from tests.support.curves import WED, history, true_rate
from tests.support.pipeline import replay


class Day:
    """Wednesday's 3-month rate from some records, with its checks."""

    def __init__(self, *records, day=WED, sofr=None, **term_sofr):
        self.output = replay(
            [*(sofr or history()), *records], TERM_ONLY, True, conventions={"term_sofr": term_sofr}
        )
        self.fixing = self.output.fixing("TERM-SOFR-3M", day)
        self.failed = self.fixing["detail"].get("failed_checks", [])
        self.rates = {fixing["benchmark"][10:]: fixing for fixing in self.output.fixings(day=day)}
        (sheet,) = [each["workings"] for each in self.output.records(topics.WORKINGS) if each["date"] == day]
        self.workings = sheet
        self.checks = {each["name"]: each for each in sheet["checks"] if each["benchmark"] == "TERM-SOFR-3M"}
        assert bool(self.failed) <= ("warning" in self.fixing["detail"])

    def error_bp(self, *moves, value=None):
        return abs(float(value or self.fixing["value"]) - true_rate(self.fixing, *moves)) * 100
