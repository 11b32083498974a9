"""Says what some input can give, and what it lacks, for each family of benchmarks."""

from collections.abc import Collection, Iterator, Mapping, Set
from datetime import date
from typing import NamedTuple

from ratefix.catalog import SCHEDULES
from ratefix.events.inputs import Span
from ratefix.rulebook import Rulebook
from ratefix.sofr import SOFR

_TERM, _AVERAGES, _INDICES = "term-sofr", "sofr-averages", "return-indices"
# The return indices chain from 100 on this day, unless a later level is supplied.
_INDEX_BASE = date(2021, 9, 21)


class Coverage(NamedTuple):
    """The publication days that a replay covers, by family, and the days of each rate that it supplies."""

    spans: Mapping[str, Span]
    supplied: Mapping[str, Set[date]]
    rulebook: Rulebook

    def lacks(self, family: str) -> str | None:
        """The input without which the family gives nothing."""
        has_sofr, span = bool(self.supplied.get(SOFR)), self.spans.get(family)
        if family.startswith("repo"):
            return None if span else "there are no repo trades of its market"
        if family == _TERM and not span:
            return "there are no futures: it needs settlements, or trades or bars from its sampling window"
        if family == _INDICES:
            if not span:
                return "there is no Term SOFR, supplied or from futures"
            if span.first > _INDEX_BASE and not any(map(self.supplied.get, SCHEDULES[family].benchmarks)):
                return "there is no starting level: supply one published level of each index that you want"
        elif not has_sofr and (family in (_TERM, _AVERAGES) or not span):
            return "there is no SOFR history"
        return None

    def days(self, family: str) -> str:
        if (span := self.spans.get(family)) is None:
            return "the input covers none of its publication days"
        text = f"the input covers {span.first}" + f" to {span.last}" * (span.last > span.first)
        if family == _TERM:
            text += f", as the prices of {self.rulebook.sifma.before(span.last)} give that last fixing"
        return text

    def why_none(
        self, families: Collection[str], made: Mapping[str, tuple[date, date]], asked: date | None = None
    ) -> Iterator[str]:
        """`made` has, by family, the first and last date of the fixings that were not asked for.

        `asked` is a date that was.
        """
        for family in (name for name in SCHEDULES if name in families):
            if not (why := self.lacks(family)):
                why = self.days(family)
                if family != _TERM and family in made:
                    why = "its fixings from this input are dated {} to {}".format(*made[family])
                elif asked and (span := self.spans.get(family)) and span.first <= asked <= span.last:
                    why += ", but the chosen dates are holidays, or a rate that they need is missing"
                if family == _AVERAGES:
                    why += ", and an average needs every SOFR of the 30, 90 or 180 days before its date"
                elif family == "fallbacks-arrears":
                    why += ", and each is dated by its start, and comes only once its period has ended"
            yield f"{family}: {why}"
