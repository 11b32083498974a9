import base64
import json
from datetime import date
from functools import partial
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratefix.errors import RatefixError
from ratefix.events import topics
from ratefix.machine.base import Machine
from ratefix.term_sofr.window import snapshot_moments, window_on
from ratefix.timestamps import MINUTE, format_instant
from ratefix_services.settings import DEFAULT_SECRET, Settings
from tests.support.pipeline import MemoryTask, Output
from tests.support.records import as_bytes, bust, clock, heartbeat, quote, simulated, trade

DAY = "2024-09-17"
WINDOW = window_on(date.fromisoformat(DAY), Settings().rulebook)
MOMENTS = snapshot_moments(WINDOW, DEFAULT_SECRET, 5 * MINUTE)
CLOSE = heartbeat(f"{DAY} 14:00")
GOOD = trade(f"{DAY} 09:00", "SR1V4", 95.05)


class Sampler(Output):
    def __init__(self, **settings):
        super().__init__()
        self.task = MemoryTask("futures", Settings(**settings))

    def send(self, *records):
        for message in self.task.consume(records):
            self.add(message)
        return self

    def summaries(self):
        """The last summary of each interval."""
        entries = [entry for entry in self.records(topics.JOURNAL) if entry["type"] == "interval"]
        return {(entry["day"], entry["interval"]): entry["samples"] for entry in entries}

    def volumes(self, day=DAY):
        totals = {
            key: sum(s.get("volume", 0) for s in found.values()) for key, found in self.summaries().items()
        }
        return {interval: volume for (on, interval), volume in totals.items() if volume and on == day}


def test_vwap_sums_are_exact_and_both_spellings_are_one_contract():
    sampler = Sampler().send(GOOD, trade(f"{DAY} 09:10", "SR1V24", "95.0525", "3", id=2), CLOSE)
    assert sampler.summaries() == {
        (DAY, 4): {"SR1V4": {"trades": 2, "volume": 13, "notional": 1235657500000}}
    }


def test_interval_includes_its_start_and_excludes_its_end_to_the_nanosecond():
    stamps = [
        WINDOW.start - 1,
        WINDOW.start,
        WINDOW.edges[1] - 1,
        WINDOW.edges[1],
        WINDOW.end - 1,
        WINDOW.end,
    ]
    for spell in (int, format_instant):
        trades = [GOOD | {"ts": spell(ts), "id": n, "size": 2**n} for n, ts in enumerate(stamps)]
        sampler = Sampler().send(*trades, CLOSE)
        assert sampler.volumes() == {0: 6, 1: 8, 13: 16}
        assert sampler.task.machine.tally["ineligible:outside_window"] == 2


def test_snapshot_is_the_last_quote_at_or_before_the_moment_even_from_an_earlier_interval():
    quotes = [
        (MOMENTS[2] + 1, 95.3),
        (MOMENTS[2], 95.2),
        (MOMENTS[2] - 1, 95.1),
        (WINDOW.start - MINUTE, 95.0),
    ]
    sampler = Sampler().send(*(quote(DAY, "SR1V4", bid, None, ts=ts) for ts, bid in quotes), CLOSE)
    bids = [sampler.summaries()[DAY, interval]["SR1V4"]["quote"]["bid"] / 1e9 for interval in range(14)]
    assert bids == [95.0, 95.0, 95.2] + [95.3] * 11


def test_quotes_with_one_stamp_go_by_sequence_number():
    first, second = (
        quote(f"{DAY} 06:00", "SR1V4", 95.1, 95.2, seq=1),
        quote(f"{DAY} 06:00", "SR1V4", 95, 95.1, seq=2),
    )
    for order in ([first, second], [second, first]):
        assert Sampler().send(*order, CLOSE).summaries()[DAY, 0]["SR1V4"]["quote"]["bid"] == 95 * 10**9


def test_duplicate_is_dropped_and_of_two_that_differ_the_earlier_stands():
    earlier = GOOD | {"ts": WINDOW.start, "size": 7}
    for order in ([GOOD, GOOD, earlier], [earlier, GOOD, GOOD]):
        sampler = Sampler().send(*order, CLOSE)
        assert sampler.volumes() == {0: 7}
        assert sampler.task.machine.tally["duplicate"] == 2


@pytest.mark.parametrize("busted_at", ["08:59", "09:01"])
@pytest.mark.parametrize("bust_first", [True, False])
def test_bust_cancels_its_trade_whichever_arrives_first(busted_at, bust_first):
    pair = [GOOD, bust(f"{DAY} {busted_at}", "SR1V24")]
    other = GOOD | {"id": "t2", "size": 3}
    assert Sampler().send(*pair[:: -1 if bust_first else 1], GOOD, other, CLOSE).volumes() == {4: 3}


def test_bust_after_the_close_corrects_the_interval_even_across_a_restart():
    sampler = Sampler().send(GOOD, GOOD | {"id": "t2", "size": 3}, CLOSE, bust("2024-09-18 03:00", "SR1V4"))
    assert sampler.volumes() == {4: 13}
    sampler.task.restart()
    assert sampler.send(heartbeat("2024-09-18 03:01")).volumes() == {4: 3}


def test_an_id_used_again_next_day_is_a_new_trade_and_a_bust_takes_the_last_before_it():
    records = [GOOD, trade("2024-09-18 09:00", "SR1V4", 95.05, 4), bust("2024-09-18 06:00", "SR1V4")]
    for order in (records, records[::-1]):
        sampler = Sampler().send(*order, heartbeat("2024-09-19 01:00"))
        sampler.task.restart()
        sampler.send(trade("2024-09-18 09:01", "SR1V4", 95.05, 1, id="late"), heartbeat("2024-09-19 01:01"))
        assert (sampler.volumes(), sampler.volumes("2024-09-18")) == ({}, {4: 5})


def test_only_every_expected_source_closes_an_interval_and_no_tick_does():
    sampler = Sampler(futures_sources="a,b")
    sampler.send(GOOD, GOOD | {"ts": "2034-09-18T15:00:00Z"}, heartbeat(f"{DAY} 14:00", "a"))
    sampler.send(heartbeat(f"{DAY} 14:00", "stranger"), heartbeat(f"{DAY} 09:29:59", "b"))
    assert sampler.volumes() == {}
    assert sampler.send(heartbeat(f"{DAY} 09:30", "b")).volumes() == {4: 10}


def test_clock_closes_an_interval_after_the_grace_period():
    sampler = Sampler().send(GOOD, clock(f"{DAY} 09:30:29"))
    assert sampler.volumes() == {}
    assert sampler.send(clock(f"{DAY} 09:30:30")).volumes() == {4: 10}


def test_under_a_clock_a_heartbeat_from_the_future_closes_nothing():
    sampler = Sampler().send(clock(f"{DAY} 09:00"), GOOD, CLOSE, heartbeat("2030-01-01 00:00"))
    assert sampler.volumes() == {}
    assert [each["reason"] for each in sampler.rejects()] == ["too_early"]


def test_a_day_past_correction_leaves_no_state_and_takes_no_tick():
    sampler = Sampler().send(
        GOOD, quote(f"{DAY} 08:00", "SR1V4", 95, 96), bust(f"{DAY} 09:00", "SR1V4", "never")
    )
    sampler.task.commit()
    sampler.send(heartbeat("2024-09-19 00:00"), GOOD)
    sampler.task.commit()
    assert set(sampler.task.saved) == {"days", "tally", "time"}
    assert sampler.task.machine.tally == {
        "used": 3,
        "ineligible:bust_without_trade": 1,
        "rejected:too_late": 1,
    }


def test_intraday_gives_running_figures_and_only_when_they_change():
    sampler = Sampler().send(GOOD | {"ts": WINDOW.start, "id": 0, "price": 95}, GOOD)
    sampler.send(quote(f"{DAY} 09:00", "SR1V4", 95.045, None), heartbeat(f"{DAY} 09:01"))
    sampler.send(heartbeat(f"{DAY} 09:02"))
    (aggregate,) = sampler.records(topics.INTRADAY)
    figures = {name: aggregate[name] for name in ("interval", "vwap", "volume", "day_vwap", "bid", "ask")}
    assert figures == {
        "interval": 4,
        "vwap": "95.05",
        "volume": 10,
        "day_vwap": "95.025",
        "bid": "95.045",
        "ask": None,
    }


@pytest.mark.parametrize(
    ("record", "reason", "cause"),
    [
        (b"{nope", "not_json", "not JSON"),
        (b"[1]", "not_json", "not a JSON object"),
        (b'{"type":"trade","symbol":"\xff"}', "not_json", "not JSON"),
        (None, "not_json", "empty"),
        ({"type": "repo"}, "unknown_type", "repo"),
        ({name: value for name, value in GOOD.items() if name != "price"}, "missing_field", "`price`"),
        (GOOD | {"price": float("nan")}, "not_json", "NaN"),
        (GOOD | {"price": "NaN"}, "bad_value", "`price`"),
        (GOOD | {"price": "inf"}, "bad_value", "`price`"),
        (GOOD | {"price": True}, "bad_value", "`price`"),
        (GOOD | {"size": 0}, "bad_value", "`size`"),
        (GOOD | {"size": -1}, "bad_value", "`size`"),
        (GOOD | {"size": 1.5}, "bad_value", "`size`"),
        (GOOD | {"price": 9505}, "absurd_price", "price 9505 of SR1V4 is outside 70 to 105"),
        (quote(f"{DAY} 09:00", "SR3U4-SR3Z4", -5000, 0), "absurd_price", "basis points"),
        (quote(f"{DAY} 09:00", "SR3U4", 95, 96, ask_size=0), "bad_value", "`ask_size`"),
        (GOOD | {"ts": f"{DAY}T09:00:00"}, "bad_time", "no UTC offset"),
        (GOOD | {"ts": "2099-01-05T15:00:00Z"}, "bad_time", "outside"),
        (GOOD | {"note": "x" * 65_536}, "too_large", "64 KiB"),
        (b'{"type":"trade","x":' + b"[" * 30_000, "too_deep", "32 levels"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_record_is_rejected_with_its_bytes_and_the_next_is_used(record, reason, cause):
    sampler = Sampler().send(record, GOOD | {"unknown": "[" * 600}, CLOSE)
    (reject,) = sampler.rejects()
    assert (reject["reason"], reject["position"]["offset"]) == (reason, 0)
    assert cause in reject["message"]
    assert base64.b64decode(reject["raw"]) == (as_bytes(record) or b"")
    assert sampler.volumes() == {4: 10}


JUNK = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.lists(st.integers())
TICKS = [GOOD, bust(f"{DAY} 09:00", "SR1V4"), quote(f"{DAY} 09:00", "SR1V4", 95, 96, seq=1), CLOSE]


@given(st.lists(st.tuples(st.sampled_from(TICKS), st.integers(0, 9), JUNK), max_size=8), st.binary())
def test_every_record_however_mangled_is_counted_once(edits, noise):
    records = [tick | {list(tick)[field % len(tick)]: value} for tick, field, value in edits]
    sampler = Sampler().send(*records, noise)
    sampler.task.restart()
    assert sum(sampler.task.machine.tally.values()) == len(records) + 1


def test_arrival_order_and_restarts_change_no_summary():
    ticks = [raw for raw in simulated(DAY) if "symbol" in json.loads(raw)]
    expected = Sampler().send(*ticks, CLOSE).summaries()
    shuffled, sampler = Random(1).sample(ticks, len(ticks)), Sampler()
    for start in range(0, len(shuffled), 300):
        sampler.send(*shuffled[start : start + 300], *ticks[start : start + 20]).task.restart()
    assert len(expected) == 14
    assert sampler.send(CLOSE).summaries() == expected


def test_a_commit_writes_only_what_is_new():
    sampler, sizes = Sampler(), []
    for batch in range(1, 10):
        sampler.send(*(GOOD | {"id": f"{batch}-{n}"} for n in range(100)))
        sizes.append(sum(map(len, sampler.task.commit().values())))
    assert max(sizes) == sizes[0]


def test_state_of_a_later_format_is_refused_by_name():
    sampler = Sampler().send(GOOD)
    sampler.task.commit()
    sampler.task.saved["time"] = b'{"format":2,"value":{}}'
    with pytest.raises(RatefixError, match="state 'time' has format 2"):
        sampler.task.restart()


@pytest.mark.parametrize("seed", range(3))
def test_the_bulk_path_does_exactly_what_handling_each_record_does(seed):
    random = Random(seed)
    records = [json.loads(raw) for raw in simulated(DAY, 2, markets=("futures",)) if b'"symbol"' in raw]
    flaws = [
        {"bid": None},
        {"ask": 1e5},
        {"bid_size": 0},
        {"bid": 99.5},
        {"symbol": "ES"},
        {"ts": MOMENTS[3]},
    ]
    flaws += [{"ts": WINDOW.end}, {"ts": WINDOW.start - 3600 * 10**9}, {"ts": "soon"}, {"pad": "x" * 600}]
    flaws += [{"id": "0917-9"}, {"price": 5}, {"bar": True}, {"type": "bust", "id": "0917-150"}]
    for index in random.sample(range(len(records)), 600):
        records[index] = records[index] | random.choice(flaws)
    for index in sorted(random.sample(range(len(records)), 200)):
        late, beat = (
            random.choice(records),
            {"type": "heartbeat", "source": "globex", "ts": records[index].get("ts")},
        )
        if not isinstance(beat["ts"], int) and (late.get("ts") and str(late["ts"]) < str(beat["ts"])):
            records[index + 1 : index + 1] = [beat, late | {"ask": late.get("bid")}]
    bulk, plain = MemoryTask("futures", Settings()), MemoryTask("futures", Settings())
    plain.machine.consume = partial(Machine.consume, plain.machine)
    for start in range(0, len(records), 700):
        batch = [*records[start : start + 700], None]
        assert bulk.consume(batch) == plain.consume(batch)
        assert bulk.commit() == plain.commit()
