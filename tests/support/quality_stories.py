"""Seeded weeks of odd days and operators' decisions, with what each fixing should then rest on.

The expectations come from the rules in the manual alone, and use none of the code under test.
"""

from itertools import pairwise
from random import Random
from typing import NamedTuple

from tests.support.control import GILT
from tests.support.curves import history, prices, settled, traded
from tests.support.records import command, rate, repo
from tests.support.scenarios import TERM

# Business days in New York and London alike.
DAYS = [f"2026-10-{day}" for day in (13, 14, 15, 16, 19, 20, 21, 22, 23)]
# A replay ends with its last day of data, and fills a gap of three days at most.
_DAYS_WITH_DATA = (DAYS[5], DAYS[-1])
# Two tenors, each with its return index, and its cash fallbacks: All In, consumer, floored, and the spread.
TENORS = {
    "TERM-SOFR-1M": ("TSFI01", "USDCFIFCTSA1M=", "USDCFCFCTSA1M=", "USDCFCFCTSE1M=", "USDCFCSCTSA1M="),
    "TERM-SOFR-3M": ("TSFI03", "USDCFIFCTSA3M=", "USDCFCFCTSA3M=", "USDCFCFCTSE3M=", "USDCFCSCTSA3M="),
}
# Only the checks that a story means to fail are on, and no prices grow too old to use.
CONVENTIONS = {
    "term_sofr": {"checks": ["residual"]},
    "repo": {"checks": ["single_trade"]},
    "control": {"stale_after_days": 10},
}


class Expected(NamedTuple):
    status: str = "calculated"
    rests_on: frozenset = frozenset()
    # The benchmark whose range of that day it has, if any.
    range_of: str | None = None

    def passed_on(self):
        own = {
            "estimated": {"estimated"},
            "overridden": {"overridden"},
            "prior_inputs": {"fallback"},
            "shifted": {"fallback"},
            "carried": {"fallback"},
        }
        return self.rests_on | own.get(self.status, set())


def made_from(source):
    return Expected("calculated", source.passed_on(), source.range_of)


class Story:
    """`records` are the input, and `expected` has each fixing by its benchmark and date."""

    def __init__(self, seed):
        self._random = Random(seed)
        self.records = history(DAYS[-1])
        self.records += [rate(DAYS[1], "100", index) for index, *_ in TENORS.values()]
        self.expected = {}
        # What others take from a Term SOFR, which is nothing where the official rate replaces ours.
        self._as_input = {}
        self._last_prices = None
        for before, day in pairwise(DAYS):
            self._term_sofr(before, day)
            self._made_from_term_sofr(before, day)
            self._made_from_sofr(before, day)
            self._repo(before, day)

    def _choose(self, day, usual, *others):
        """The first day is a usual one, so that there is a value to fall back on."""
        return usual if day == DAYS[1] else self._random.choice([usual, *others])

    def _order(self, day, action, names, at="02:00", **more):
        self.records.append(command(f"{day} {at}", action, names, day, **more))

    def _decided(self, name, day, calculated, last, value):
        """An operator may leave a value alone, override it, or carry the last one."""
        action = self._choose(day, None, None, None, "override", "carry")
        if action == "override":
            self._order(day, action, name, value=value)
            calculated = Expected("overridden")
        elif action == "carry":
            self._order(day, action, name)
            calculated = Expected("carried", last.passed_on())
        self.expected[name, day] = calculated
        return calculated

    def _term_sofr(self, before, day):
        gaps = [] if day in _DAYS_WITH_DATA else ["none", "one price"]
        market = self._choose(day, "trades", "settlements", "settlements", *gaps)
        by_symbol = prices(before)
        if market in ("trades", "settlements"):
            action = self._choose(day, None, "approve", "exclude")
            grounds = {None: (), "approve": ["approved"], "exclude": ["excluded"]}[action]
            if action:
                by_symbol["SR3H7"] -= 0.2
            if action == "approve":
                self._order(day, action, TERM, at="04:00")
            elif action == "exclude":
                self._order(day, action, TERM, input="SR3H7")
            if market == "trades":
                self.records += traded(f"{before} 09:00", by_symbol)
            else:
                self.records += settled(before, by_symbol)
            fitted = Expected("calculated" if market == "trades" else "estimated", frozenset(grounds))
        elif market == "none":
            fitted = Expected("prior_inputs", self._last_prices.passed_on())
            if "approved" in fitted.rests_on:
                # The same prices fail the same check again.
                self._order(day, "approve", TERM, at="04:00")
        else:
            self.records += settled(before, {"SR1X6": by_symbol["SR1X6"]})
            fitted = Expected("shifted", self._last_prices.passed_on())
        for name in TENORS:
            last = self._as_input.get((name, before))
            if fitted.status == "shifted":
                calculated = Expected("shifted", fitted.rests_on | last.passed_on())
            else:
                calculated = fitted._replace(range_of=name)
            ours = self._decided(name, day, calculated, last, "3.85")
            self._as_input[name, day] = ours
            if self._choose(day, False, False, False, True):
                self.records.append(rate(day, "3.9", name))
                if ours.status not in ("calculated", "overridden"):
                    self._as_input[name, day] = Expected()
        # The prices of a day on which an operator replaced a rate are not used again.
        if all(self.expected[name, day].status == fitted.status for name in TENORS):
            self._last_prices = fitted

    def _made_from_term_sofr(self, before, day):
        for name, (index, all_in, consumer, floored, spread) in TENORS.items():
            source = made_from(self._as_input[name, day])
            self._decided(all_in, day, source, self.expected.get((all_in, before)), "4.1")
            self.expected[consumer, day] = self.expected[floored, day] = source
            self.expected[spread, day] = Expected()
            if day != DAYS[1]:
                self._level(index, before, day, self._as_input[name, before])

    def _level(self, index, before, day, rate_accrued):
        """A level rests on the rate that it accrued that day, and on any overridden level before it."""
        grounds = rate_accrued.passed_on()
        if any(name == index and level.status == "overridden" for (name, _), level in self.expected.items()):
            grounds |= {"overridden"}
        last = self.expected.get((index, before), Expected())
        self._decided(index, day, Expected(rests_on=grounds), last, "100.5")

    def _made_from_sofr(self, before, day):
        name = "SOFR-AVG-30D"
        average = self._decided(name, day, Expected(), self.expected.get((name, before)), "4.05")
        name = "SOFR1MAVG="
        adjusted = self._decided(name, day, made_from(average), self.expected.get((name, before)), "4.06")
        self.expected["USDCFIFCADA1M=", day] = made_from(adjusted)
        # The overnight rate in arrears is dated by the day of its SOFR.
        adjusted = Expected()
        if self._choose(day, False, True):
            self.records.append(command(f"{day} 02:00", "override", "USDSOFR=", before, value="4.02"))
            adjusted = Expected("overridden")
        self.expected["USDSOFR=", before] = adjusted
        self.expected["USDCFIFSARAON=", before] = made_from(adjusted)

    def _repo(self, before, day):
        name = "RFR-GBP"
        last = self.expected.get((name, before))
        gaps = [] if day in _DAYS_WITH_DATA else ["no trades"]
        kind = self._choose(day, "sound", "approve", "exclude", *gaps)
        end = [*DAYS, "2026-10-26"][DAYS.index(day) + 1]
        if kind == "no trades":
            self.expected[name, day] = Expected("carried", last.passed_on())
            return
        self.records += [repo(f"{day} 08:00", day, end, 4.0, **GILT) for _ in range(20)]
        if kind == "sound":
            self._decided(name, day, Expected(), last, "4.01")
            return
        self.records.append(repo(f"{day} 08:00", day, end, 9.0, **GILT))
        if kind == "approve":
            self._order(day, kind, name, at="14:00")
        else:
            self._order(day, kind, name, input="GB@general@9")
        self.expected[name, day] = Expected(
            rests_on=frozenset(["approved" if kind == "approve" else "excluded"])
        )
