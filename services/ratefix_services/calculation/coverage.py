"""Says what some input can give, and what it lacks, for each family of benchmarks."""

from collections.abc import Collection, Iterator, Mapping, Set
from datetime import date
from typing import NamedTuple

from ratefix.catalog import SCHEDULES
from ratefix.events.inputs import Span
from ratefix.rulebook import Rulebook
from ratefix.sofr import SOFR

_TERM = "term-sofr"
_AVERAGES = "sofr-averages"
_INDICES = "return-indices"
# The return indices chain from 100 on this day, unless a later level is supplied.
_INDEX_BASE = date(2021, 9, 21)


class Coverage(NamedTuple):
    """The publication days that a replay covers, by family, and the days of each rate that it supplies."""

    spans: Mapping[str, Span]
    supplied: Mapping[str, Set[date]]
    rulebook: Rulebook

    def lacks(self, family: str) -> str | None:
        """The input without which the family gives nothing."""
        has_sofr = bool(self.supplied.get(SOFR))
        span = self.spans.get(family)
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
        span = self.spans.get(family)
        if span is None:
            return "the input covers none of its publication days"
        text = f"the input covers {span.first}"
        if span.last > span.first:
            text += f" to {span.last}"
        if family == _TERM:
            text += f", as the prices of {self.rulebook.sifma.before(span.last)} give that last fixing"
        return text

    def why_none(
        self, families: Collection[str], made: Mapping[str, tuple[date, date]], asked: date | None = None
    ) -> Iterator[str]:
        """Says for each of these families why it gave no fixing.

        `made` has, by family, the first and last date of the fixings that were made but not asked for.
        `asked` is one of the dates that the user asked for.
        """
        for family in SCHEDULES:
            if family in families:
                why = self.lacks(family) or self._why_not_those_dates(family, made, asked)
                yield f"{family}: {why}"

    def _why_not_those_dates(
        self, family: str, made: Mapping[str, tuple[date, date]], asked: date | None
    ) -> str:
        why = self.days(family)
        span = self.spans.get(family)
        if family != _TERM and family in made:
            first, last = made[family]
            why = f"its fixings from this input are dated {first} to {last}"
        elif asked and span and span.first <= asked <= span.last:
            why += ", but the chosen dates are holidays, or a rate that they need is missing"
        if family == _AVERAGES:
            why += ", and an average needs every SOFR of the 30, 90 or 180 days before its date"
        elif family == "fallbacks-arrears":
            why += ", and each is dated by its start, and comes only once its period has ended"
        return why
