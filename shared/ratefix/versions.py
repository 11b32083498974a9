"""The versions of the built-in conventions. Every fixing names the version that made it.

History is verified under the version that it names, so a version never changes once it is released. The
defaults in `conventions.py` are version 1, and a field that is added there must default to the behaviour that
came before it. New or corrected behaviour is switched on by a new entry in `CHANGES`.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

from ratefix.conventions import Conventions
from ratefix.errors import RatefixError, listed, quoted

# What each version changes from the one before it, in the form of a settings file.
CHANGES: dict[str, Mapping[str, Any]] = {
    "1": {},
    "2": {
        "corrections": [
            "closed_days",
            "date_roll",
            "evening_quotes",
            "index_ties",
            "marks_follow",
            "old_sofr",
            "partial_prices",
            "repo_ids",
            "supplied_before_fallback",
            "three_trade_dates",
        ],
        "term_sofr": {
            "max_uncovered_days": 10,
            "checks": [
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
            ],
        },
        "repo": {
            "btec_eu": {"overnight_deadline": "17:15"},
            "mts": {"overnight_deadline": "17:15"},
            "btec_uk": {"overnight_deadline": "17:15"},
            "jbond": {"overnight_deadline": "18:00"},
            "close_before_minutes": 30,
            "lowest_supplied_rate": -25,
            "checks": [
                "volume",
                "venue_silent",
                "venue_volume",
                "venue_rate",
                "move",
                "single_trade",
                "conflicting_versions",
                "stale_value",
            ],
        },
        "control": {
            "replay_fill_days": 3,
            "max_lag_minutes": 2,
            "averages": {"revision_last_minute": "16:00"},
            "fallbacks": {"revision_last_minute": "16:00"},
        },
    },
}
_SECOND = CHANGES["2"]
CHANGES["3"] = {
    "corrections": [
        *_SECOND["corrections"],
        "late_repo_records",
        "overrides_follow",
        "quality_follows",
        "repo_cut_off",
        "sound_standards",
        "supplied_before_estimate",
    ],
    "term_sofr": {
        "use_day_ranges": True,
        "checks": [
            *_SECOND["term_sofr"]["checks"],
            "outside_range",
            "repeated_prices",
            "quotes_apart",
            "outsized_volume",
            "wide_range",
        ],
    },
    "repo": {"correction_days": 10, "pool_settlement_dates": False, "limits": {"outlier_pull": 2}},
}
LATEST_VERSION = list(CHANGES)[-1]


@cache
def built_in(version: str = LATEST_VERSION) -> Conventions:
    rules = Conventions()
    for name, changes in CHANGES.items():
        rules = rules.overridden(changes)
        if name == version:
            return rules
    known = listed(list(CHANGES))
    raise RatefixError(f"this release has no version {quoted(version)} of the conventions, only {known}")
