"""The terms of every benchmark, as typed tables. docs/settings.md explains each field.

The defaults here are version 1 of the conventions, and must never change. `versions.py` has what came later.
"""

from collections.abc import Mapping
from datetime import date, time
from decimal import Decimal
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from ratefix import fomc
from ratefix.errors import BadConventions


def _whole_minute(value: time) -> time:
    if value.second or value.microsecond or value.tzinfo:
        raise ValueError("must be a whole minute of local time, such as 05:00")
    return value


def known_zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (KeyError, OSError):
        raise ValueError("must be a time zone, such as Europe/Rome") from None


ClockTime = Annotated[time, AfterValidator(_whole_minute)]


class Rules(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Amendment(Rules):
    closed: tuple[date, ...] = ()
    opened: tuple[date, ...] = ()


class CalendarRules(Rules):
    sifma: Amendment = Amendment()
    sofr: Amendment = Amendment()
    london: Amendment = Amendment()
    target: Amendment = Amendment()
    tokyo: Amendment = Amendment()


class FomcRules(Rules):
    announced: tuple[date, ...] = Field(default=fomc.ANNOUNCED, min_length=1)
    added: tuple[date, ...] = ()
    cancelled: dict[date, date] = fomc.CANCELLED


TermCheck = Literal[
    "volatility",
    "residual",
    "zigzag",
    "large_jump",
    "lone_move",
    "overnight",
    "sofr_spike",
    "stale_quote",
    "wide_quote",
    "seed_moved",
    "interval_outlier",
    "silent_feed",
    "thin_input",
    "second_calculation",
    "shift",
    "stale_value",
    "outside_range",
    "repeated_prices",
    "quotes_apart",
    "outsized_volume",
    "wide_range",
]
RepoCheck = Literal[
    "volume",
    "venue_silent",
    "venue_volume",
    "venue_rate",
    "move",
    "single_trade",
    "conflicting_versions",
    "stale_value",
]
# Behaviour that a version of the conventions corrected. docs/upgrades.md explains each.
Correction = Literal[
    "closed_days",
    "date_roll",
    "evening_quotes",
    "index_ties",
    "late_repo_records",
    "marks_follow",
    "old_sofr",
    "overrides_follow",
    "partial_prices",
    "quality_follows",
    "repo_cut_off",
    "repo_ids",
    "sound_standards",
    "supplied_before_estimate",
    "supplied_before_fallback",
    "three_trade_dates",
]
Limit = Annotated[float, Field(ge=0, validate_default=True)]


class TermLimits(Rules):
    """Past these, a check of Term SOFR fails. docs/checks.md explains each."""

    residual_bp: Limit = 4
    zigzag_bp: Limit = 15
    jump_bp: Limit = 125
    far_jump_bp: Limit = 25
    lone_move_bp: Limit = 15
    overnight_bp: Limit = 25
    policy_move_bp: Limit = 75
    sofr_outlier_bp: Limit = 20
    sofr_spike_bp: Limit = 125
    price_noise_bp: Limit = 2.5
    trade_through_bp: Limit = 1
    quote_width_bp: Limit = 10
    seed_move_bp: Limit = 15
    interval_move_bp: Limit = 10
    material_bp: Limit = 0.5
    silent_intervals: int = Field(default=3, ge=0)
    busy_interval_trades: int = Field(default=50, ge=1)
    important_sr1_contracts: int = Field(default=4, ge=0)
    important_sr3_contracts: int = Field(default=5, ge=0)
    objective_gap: Limit = 1e-7
    shift_bp: Limit = 25
    outside_range_bp: Limit = 5
    repeated_prices: int = Field(default=10, ge=1)
    quote_gap_bp: Limit = 2
    volume_ratio: Limit = 20
    uncertainty_bp: Limit = 10


class TermSofrRules(Rules):
    """Times are Chicago's."""

    window_start: ClockTime = time(7)
    window_end: ClockTime = time(14)
    early_window_end: ClockTime = time(12)
    special_window_ends: dict[date, ClockTime] = {date(2025, 1, 9): time(11)}
    interval_minutes: int = Field(default=30, ge=5, le=420)
    snapshot_gap_minutes: int = Field(default=5, ge=0)
    lowest_price: float = 70.0
    highest_price: float = 105.0
    widest_spread_bp: float = Field(default=1000.0, gt=0)

    sr1_contracts: int = Field(default=13, ge=1, le=24)
    sr3_contracts: int = Field(default=5, ge=1, le=7)
    searched_sr1_contracts: int = Field(default=7, ge=0, le=7)
    increment_points: Decimal = Field(default=Decimal("0.0001"), gt=0)
    candidate_increments: int = Field(default=5, ge=0, le=5)
    centre_on_raw_seed: bool = False
    rank_weight_power: int = Field(default=1, ge=0, le=4)

    contract_weight: float = Field(default=0.05, gt=0)
    jump_penalty: float = Field(default=0.1, gt=0)
    jump_window_months: int = Field(default=18, ge=1, le=60)
    max_missing_contracts: int = Field(default=2, ge=0)
    max_uncovered_days: int = Field(default=0, ge=0, le=31)
    max_sofr_gap_days: int = Field(default=10, ge=1)
    use_day_ranges: bool = False
    publication_time: ClockTime = time(5)

    volatility_days: int = Field(default=70, ge=2, le=1000)
    volatility_deviations: Decimal = Field(default=Decimal(2), ge=0)
    input_tolerance: Decimal = Field(default=Decimal("1.5"), ge=0)
    input_floor_bp: Decimal = Field(default=Decimal(2), ge=0)
    checks: tuple[TermCheck, ...] = ("volatility",)
    limits: TermLimits = TermLimits()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (
            min(self.window_end, self.early_window_end, *self.special_window_ends.values())
            <= self.window_start
        ):
            raise ValueError("every window must end after window_start")
        if self.snapshot_gap_minutes >= self.interval_minutes:
            raise ValueError("snapshot_gap_minutes must be less than interval_minutes")
        if not 0 < self.lowest_price < self.highest_price <= 1000:
            raise ValueError("prices must have 0 < lowest_price < highest_price <= 1000")
        return self


class VenueHours(Rules):
    """`opens` and `closes` are in the time of the venue's market: London's or Tokyo's."""

    opens: ClockTime = time(6, 45)
    closes: ClockTime = time(17, 15)
    overnight_deadline: ClockTime = time(11)
    deadline_zone: Annotated[str, AfterValidator(known_zone)] = "Europe/London"
    ids_restart_daily: bool = False


class RepoLimits(Rules):
    """Past these, a check of a RepoFunds Rate fails. docs/checks.md explains each."""

    silent_hours: Limit = 2
    venue_lowest_ratio: Limit = 0.6
    venue_highest_ratio: Limit = 1.6
    venue_deviations: Limit = 5
    venue_rate_bp: Limit = 80
    move_bp: float = Field(default=100.0, gt=0)
    month_end_move_bp: Limit = 150
    quarter_end_move_bp: Limit = 300
    year_end_move_bp: Limit = 800
    thin_move_bp: Limit = 50
    turn_days: int = Field(default=3, ge=1, le=10)
    outlier_bp: Limit = 25
    special_outlier_bp: Limit = 100
    policy_move_bp: Limit = 75
    outlier_size_ratio: Limit = 20
    outlier_pull: float | None = Field(default=None, ge=1)
    material_bp: Limit = 1


REPO_ZONES = {
    "EUR": ZoneInfo("Europe/London"),
    "GBP": ZoneInfo("Europe/London"),
    "JPY": ZoneInfo("Asia/Tokyo"),
}


class RepoRules(Rules):
    """A market's times are in its zone of `REPO_ZONES`."""

    btec_eu: VenueHours = VenueHours()
    mts: VenueHours = VenueHours()
    btec_uk: VenueHours = VenueHours()
    jbond: VenueHours = VenueHours(opens=time(7, 30), closes=time(18), deadline_zone="Asia/Tokyo")
    eur_publication_time: ClockTime = time(16, 15)
    gbp_publication_time: ClockTime = time(16, 15)
    jpy_publication_time: ClockTime = time(18, 30)
    close_before_minutes: int = Field(default=0, ge=0, le=600)
    lowest_supplied_rate: Decimal = Field(default=Decimal(-5), ge=-25, le=0)
    correction_days: int = Field(default=2, ge=0, le=10)

    filtered_share: Decimal = Field(default=Decimal("0.25"), ge=0, lt=1)
    filter_by: Literal["count", "volume"] = "count"
    pool_settlement_dates: bool = True

    volume_history_days: int = Field(default=20, ge=1, le=250)
    volume_least_history_days: int = Field(default=5, ge=1)
    volume_lowest_ratio: Decimal = Field(default=Decimal("0.5"), ge=0)
    volume_highest_ratio: Decimal = Field(default=Decimal(2), ge=1)
    checks: tuple[RepoCheck, ...] = ("volume",)
    limits: RepoLimits = RepoLimits()

    def hours(self, venue: str) -> VenueHours:
        hours: VenueHours = getattr(self, venue.lower().replace("-", "_"))
        return hours

    def publication_time(self, currency: str) -> time:
        published: time = getattr(self, f"{currency.lower()}_publication_time")
        return published


def _percents(table: str) -> dict[str, Decimal]:
    return {tenor: Decimal(spread) for tenor, spread in map(str.split, table.split(","))}


Tenor = Annotated[str, Field(pattern="^(ON|1W|1M|2M|3M|6M|12M)$")]
Spreads = dict[Tenor, Annotated[Decimal, Field(ge=-5, le=5, decimal_places=10)]]


class DerivedRules(Rules):
    """Times are New York's, and spreads are in percent."""

    averages_time: ClockTime = time(8)
    indices_time: ClockTime = time(8, 5)
    fallbacks_time: ClockTime = time(8, 20)
    prefer_supplied: bool = False
    count_good_friday: bool = False

    spreads: Spreads = _percents(
        "ON 0.00644, 1W 0.03839, 1M 0.11448, 2M 0.18456, 3M 0.26161, 6M 0.42826, 12M 0.71513"
    )
    initial_average_spreads: Spreads = _percents("1M 0.108228, 3M 0.553283, 6M 0.943578")
    initial_term_spreads: Spreads = _percents("1M 0.078469, 3M 0.295020, 6M 0.373017, 12M 0.642249")
    transition_from: date = date(2023, 6, 30)
    transition_days: int = Field(default=366, ge=1)
    early_consumer_start: date = date(2023, 1, 3)


class Policy(Rules):
    """One family's rules of publication. Times are in its own zone, on a fixing's publication day."""

    holds_together: bool = False
    alert_after_minutes: int = Field(default=60, ge=1)
    threshold_bp: Decimal = Field(default=Decimal(0), ge=0)
    threshold_included: bool = True
    automatic: bool = False
    automatic_before: ClockTime | None = None
    revision_last_minute: ClockTime | None = None
    last_minute: ClockTime | None = None


_REFIX = Policy(
    threshold_bp=Decimal("0.001"),
    automatic=True,
    automatic_before=time(12),
    revision_last_minute=time(14, 30),
    last_minute=time(23, 59),
)


class ControlRules(Rules):
    escalate_after_days: int = Field(default=3, ge=0)
    stale_after_days: int = Field(default=5, ge=1, le=250)
    max_lag_minutes: int | None = Field(default=None, ge=2)
    replay_fill_days: int | None = Field(default=None, ge=0)
    term_sofr: Policy = Policy(
        holds_together=True,
        alert_after_minutes=120,
        threshold_bp=Decimal(1),
        threshold_included=False,
        automatic=True,
        last_minute=time(13, 59),
    )
    repo: Policy = Policy()
    averages: Policy = _REFIX.model_copy(update={"threshold_bp": Decimal(0)})
    indices: Policy = Policy(threshold_bp=Decimal(2))
    fallbacks: Policy = _REFIX


class Conventions(Rules):
    calendars: CalendarRules = CalendarRules()
    fomc: FomcRules = FomcRules()
    term_sofr: TermSofrRules = TermSofrRules()
    repo: RepoRules = RepoRules()
    derived: DerivedRules = DerivedRules()
    control: ControlRules = ControlRules()
    corrections: tuple[Correction, ...] = ()

    def overridden(self, overrides: Mapping[str, Any]) -> "Conventions":
        try:
            return Conventions.model_validate(merged(self.model_dump(mode="json"), overrides))
        except ValidationError as error:
            raise BadConventions(bad_settings(error, "conventions.")) from None


def bad_settings(error: ValidationError, prefix: str = "") -> str:
    """The values stay out of the message, as one could be a secret."""
    problems = []
    for problem in error.errors():
        setting = ".".join(map(str, problem["loc"]))
        problems.append(f"{prefix}{setting}: {problem['msg']}")
    return "bad setting " + "; ".join(problems)


def merged(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge key by key; any other value replaces. Keys match in any case, as variables have none."""
    result = dict(base)
    spelling = {key.lower(): key for key in base}
    for given, value in overrides.items():
        key = spelling.get(str(given).lower(), given)
        both_tables = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_tables else value
    return result
