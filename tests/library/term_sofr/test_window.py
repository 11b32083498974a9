import hashlib
import hmac
from datetime import date
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratefix.rulebook import Rulebook
from ratefix.term_sofr.window import snapshot_moments, window_on
from ratefix.timestamps import MINUTE, format_instant

RULES = Rulebook.build()


@pytest.mark.parametrize(
    ("day", "start", "end", "intervals"),
    [
        ("2024-03-08", "13:00", "20:00", 14),
        ("2024-03-11", "12:00", "19:00", 14),
        ("2024-11-01", "12:00", "19:00", 14),
        ("2024-11-04", "13:00", "20:00", 14),
        ("2024-11-29", "13:00", "18:00", 10),
        ("2023-04-07", "12:00", "17:00", 10),
        ("2025-01-09", "13:00", "17:00", 8),
    ],
)
def test_window_in_utc(day, start, end, intervals):
    window = window_on(date.fromisoformat(day), RULES)
    assert [format_instant(window.start), format_instant(window.end)] == [
        f"{day}T{t}:00Z" for t in (start, end)
    ]
    assert window.intervals == intervals


@given(st.text(min_size=1), st.dates(date(2020, 1, 1), date(2030, 1, 1)))
def test_each_moment_is_in_its_interval_and_clear_of_the_last(secret, day):
    window = window_on(day, RULES)
    moments = snapshot_moments(window, secret, 5 * MINUTE)
    assert all(a <= moment < b for moment, (a, b) in zip(moments, pairwise(window.edges), strict=True))
    assert all(later - earlier >= 5 * MINUTE for earlier, later in pairwise(moments))


def test_an_auditor_with_the_secret_can_redo_a_moment_and_another_secret_moves_it():
    window = window_on(date(2024, 9, 17), RULES)
    digest = hmac.new(b"key", b"2024-09-17|0", hashlib.sha256).hexdigest()
    assert snapshot_moments(window, "key", 0)[0] == window.start + int(digest, 16) % (30 * MINUTE)
    assert set(snapshot_moments(window, "key", 0)).isdisjoint(snapshot_moments(window, "other", 0))
