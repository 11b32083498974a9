from datetime import UTC, datetime, timedelta, timezone
from decimal import ROUND_HALF_UP, Decimal
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratefix.decimals import rounded, rounded_text, to_nanos
from ratefix.errors import BadRecord
from ratefix.events.partitioning import murmur2
from ratefix.timestamps import format_instant, parse_instant, parse_instants


@given(st.decimals(-1000, 1000, places=7), st.integers(0, 6))
def test_rounding_is_half_away_from_zero(value, places):
    assert rounded(value, places) == value.quantize(Decimal(10) ** -places, ROUND_HALF_UP)


def test_ties_and_zero():
    texts = [rounded_text(Decimal(value), 3) for value in ("0.0005", "-0.0005", "-0.0004", "2.5")]
    assert texts == ["0.001", "-0.001", "0.000", "2.500"]


@given(st.decimals(-100_000, 100_000, places=9))
def test_a_price_survives_its_trip_through_a_float(price):
    assert to_nanos(float(price)) == price * 10**9


@given(
    st.integers(10**9, 3 * 10**9), st.text("0123456789", max_size=12), st.integers(-720, 840), st.booleans()
)
def test_stamps_are_read_to_the_nanosecond(seconds, decimals, offset_minutes, zulu):
    text = datetime.fromtimestamp(seconds, UTC if zulu else timezone(timedelta(minutes=offset_minutes)))
    text = text.isoformat()
    text = text[:19] + (f".{decimals}" if decimals else "") + ("Z" if zulu else text[19:])
    expected = seconds * 10**9 + int(Decimal(f"0.{decimals}0") * 10**9)
    # The second reading takes the cached path.
    assert [parse_instant(text), parse_instant(text)] == [expected, expected]
    assert parse_instant(format_instant(expected)) == expected


@pytest.mark.parametrize(
    ("stamp", "cause"),
    [
        ("2024-09-17T12:00:01.5", "no UTC offset"),
        ("2024-09-17T12:00:01.-5Z", "not RFC 3339"),
        ("2024-09-17T12:00:01.1_0Z", "not RFC 3339"),
        ("2024-09-17T12:00:01.\u0665Z", "not RFC 3339"),
        ("2024-09-17T12:00:01.Z", "not RFC 3339"),
        ("2024-09-17T12:00:61.0Z", "not RFC 3339"),
        ("2024-02-30T12:00:01Z", "does not exist"),
        ("2024-09-17T12:00:01+99:00", "does not exist"),
        ("2099-01-05T12:00:01Z", "outside 2001 to 2089"),
        ("0001-01-01T00:00:00+05:00", "outside 2001 to 2089"),
        (1726574401, "counts nanoseconds"),
        ("", "not RFC 3339"),
    ],
)
def test_bad_stamps_are_refused_even_with_their_minute_cached(stamp, cause):
    parse_instant("2024-09-17T12:00:00Z")
    with pytest.raises(BadRecord, match=cause):
        parse_instant(stamp)


def test_murmur2_gives_the_values_in_kafkas_own_tests():
    signed = [(murmur2(key) + 2**31) % 2**32 - 2**31 for key in (b"21", b"foobar", b"abc")]
    assert signed == [-973932308, -790332482, 479470107]


@pytest.mark.parametrize("seed", range(6))
def test_stamps_read_in_bulk_equal_stamps_read_one_by_one(seed):
    random, stamps = Random(seed), []
    for _ in range(1500):
        decimals = "".join(random.choices("0123456789", k=random.choice([1, 3, 9, 9, 10])))
        text = list(f"2024-09-17T12:0{random.choice('001')}:{random.randrange(60):02}.{decimals}Z")
        if random.random() < 0.4:
            text[random.randrange(len(text))] = random.choice("069:/.-+ Zz\0" + "é" * (seed % 2))
        stamps.append("".join(text))
    stamps += [None, 1726574401 * 10**9, 5, "", "2024-09-17T07:00:01.25-05:00"] * (seed % 3)

    def one(stamp):
        try:
            return parse_instant(stamp or "")
        except BadRecord:
            return 0

    assert parse_instants(stamps).tolist() == list(map(one, stamps))
