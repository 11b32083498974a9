"""The three repo markets, and the 13 benchmarks (RepoFunds §2)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from ratefix.calendars import Calendar
from ratefix.conventions import REPO_ZONES, RepoRules
from ratefix.rulebook import Rulebook


@dataclass(frozen=True, slots=True, eq=False)
class RepoMarket:
    """The terms of one currency's repo market.

    `countries` maps ISO codes to names. Where there are several countries, each also has its own benchmark. A
    trade counts for its start date, or for its trade date if `by_trade_date` is set.
    """

    currency: str
    name: str
    countries: Mapping[str, str]
    calendar: Callable[[Rulebook], Calendar]
    zone: ZoneInfo
    day_count: str
    collateral: tuple[str, ...] = ("general", "special", "dbv")
    by_trade_date: bool = False

    @property
    def benchmark(self) -> str:
        """The id of the rate over all its countries."""
        return f"RFR-{self.currency}"

    @property
    def benchmarks(self) -> dict[str, tuple[str, ...]]:
        """Each id, with the countries whose trades it pools."""
        own = {f"RFR-{code}": (code,) for code in self.countries} if len(self.countries) > 1 else {}
        return {self.benchmark: tuple(self.countries), **own}

    def filters_dates_apart(self, rules: RepoRules) -> bool:
        """Whether a day's trades have several settlement dates, each with a filter of its own (§4)."""
        return self.by_trade_date and not rules.pool_settlement_dates


_EURO_COUNTRIES = {
    "AT": "Austria",
    "BE": "Belgium",
    "DE": "Germany",
    "ES": "Spain",
    "FI": "Finland",
    "FR": "France",
    "IE": "Ireland",
    "IT": "Italy",
    "NL": "Netherlands",
    "PT": "Portugal",
}

MARKETS = {
    market.currency: market
    for market in (
        RepoMarket("EUR", "Euro", _EURO_COUNTRIES, lambda rules: rules.target, REPO_ZONES["EUR"], "ACT/360"),
        RepoMarket(
            "GBP",
            "Sterling",
            {"GB": "United Kingdom"},
            lambda rules: rules.london,
            REPO_ZONES["GBP"],
            "ACT/ACT",
        ),
        RepoMarket(
            "JPY",
            "JBOND",
            {"JP": "Japan"},
            lambda rules: rules.tokyo,
            REPO_ZONES["JPY"],
            "ACT/365",
            collateral=("general", "special"),
            by_trade_date=True,
        ),
    )
}
MARKET_OF_COUNTRY = {country: market for market in MARKETS.values() for country in market.countries}
VENUES = {
    "BTEC-EU": MARKETS["EUR"],
    "MTS": MARKETS["EUR"],
    "BTEC-UK": MARKETS["GBP"],
    "JBOND": MARKETS["JPY"],
}


def venues_of(market: RepoMarket) -> list[str]:
    return [venue for venue, its_market in VENUES.items() if its_market is market]
