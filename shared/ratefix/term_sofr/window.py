"""A sampling day's observation intervals and snapshot moments (Term SOFR §4.3)."""

import hmac
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

from ratefix.contracts import Contract, strip
from ratefix.events.keys import key_text
from ratefix.rulebook import Rulebook
from ratefix.timestamps import CHICAGO, MINUTE, instant_at


@dataclass(frozen=True, slots=True)
class Window:
    """Interval `i` runs from `edges[i]`, included, to `edges[i + 1]`, excluded."""

    sampling_day: date
    edges: tuple[int, ...]
    contracts: tuple[Contract, ...]

    @property
    def start(self) -> int:
        return self.edges[0]

    @property
    def end(self) -> int:
        return self.edges[-1]

    @property
    def intervals(self) -> int:
        return len(self.edges) - 1


def window_on(day: date, rulebook: Rulebook) -> Window:
    rules = rulebook.on(day).term_sofr
    usual_end = rules.early_window_end if rulebook.closes_early(day) else rules.window_end
    start = instant_at(day, rules.window_start, CHICAGO)
    end = instant_at(day, rules.special_window_ends.get(day, usual_end), CHICAGO)
    edges = (*range(start, end, rules.interval_minutes * MINUTE), end)
    return Window(day, edges, strip(day, rules.sr1_contracts, rules.sr3_contracts))


def snapshot_moments(window: Window, secret: str, gap: int) -> list[int]:
    """One moment in each interval, at least `gap` after the last: HMAC-SHA256 of "DATE|INTERVAL"."""
    moments: list[int] = []
    for index, (start, end) in enumerate(pairwise(window.edges)):
        earliest = min(max(start, moments[-1] + gap), end - 1) if moments else start
        digest = hmac.digest(secret.encode(), key_text((window.sampling_day, index)).encode(), "sha256")
        moments.append(earliest + int.from_bytes(digest) % (end - earliest))
    return moments
