"""Simulated days as a bad gateway would send them, and the fixings that must come of them."""

import json
from bisect import bisect_left
from collections import defaultdict
from datetime import date, timedelta
from functools import cache
from random import Random
from typing import NamedTuple

from ratefix.catalog import SCHEDULE_OF
from ratefix.events import topics
from ratefix.events.codec import encode
from ratefix.events.inputs import REPLAY_SOURCE, Heartbeat
from ratefix.simulation.market import Simulation
from ratefix.term_sofr.window import window_on
from ratefix.timestamps import DAY, MINUTE, format_instant, parse_instant
from ratefix_services.files.records import route
from tests.chaos.gateway import Send
from tests.support.pipeline import Output, replay, timeline_of
from tests.support.records import as_bytes, trade

HOUR = 60 * MINUTE
_CLOCK_STEP = 20 * MINUTE
_REPLAY_STEP = 10 * MINUTE
_MARKETS_TRIED = 20
GARBAGE = (
    b"\x00\xff",
    b"{not json",
    b'{"type":"trade"}',
    b" " * 70_000,
    as_bytes(trade("2099-01-05 09:00", "SR3Z8", 95)),
    b'{"type":"heartbeat","ts":"2099-01-05T15:00:00Z","source":"replay"}',
)


class Market(NamedTuple):
    """Business `days` from `start`, with `events` a day, after so many days of SOFR `history`."""

    days: int
    events: int
    start: date = date(2024, 9, 16)
    history: int = 100


class Stall(NamedTuple):
    """A stall of a partition of `topic` from `start` keeps input from a fixing due at `publication`."""

    topic: str
    start: int
    publication: int
    benchmark: str
    day: date


class Script:
    """`steps` are lists of records to send. Each ends in a heartbeat, whose instant is in `times`."""

    def __init__(self, settings, live, market, seed):
        self.days, records, self.expected = _sound_market(market, seed)
        self.live, self._rulebook = live, settings.rulebook
        steps = _live_steps(records, self.days) if live else _replay_steps(records, settings)
        self.times = sorted(steps)
        self.steps = list(_spoiled([(time, steps[time]) for time in self.times], Random(seed)))
        if live:
            self.expected = list(_due_under_a_clock(self.expected, records, self.times[0], self.times[-1]))

    def steps_to(self, instant):
        """How many steps it takes to reach an instant."""
        return bisect_left(self.times, instant) + 1

    def stall(self, service, day):
        """The stall of a service that hits a fixing of one of the `days`, other than the first."""
        benchmark = "RFR-EUR" if service == "repo" else "TERM-SOFR-3M"
        publication = SCHEDULE_OF[benchmark].publication(day, self._rulebook)
        start = publication - 5 * HOUR
        if service == "futures":
            start = window_on(self.days[self.days.index(day) - 1], self._rulebook).end - 2 * HOUR
        topic = next(topic for topic, reader in topics.TIMED_INPUTS.items() if reader == service)
        return Stall(topic, start, publication, benchmark, day)


@cache
def _sound_market(market, seed):
    """The days, records and embedded fixings of the seed's first market in which no fixing fails a check.

    A small market sometimes has a thin day, which a live system would rightly hold for an operator.
    """
    days, events, start, history = market
    for attempt in range(_MARKETS_TRIED):
        simulation = Simulation(
            start, days, events, seed * _MARKETS_TRIED + attempt, history=timedelta(history)
        )
        records = list(map(encode, simulation.records()))
        output = replay(records)
        if not any("warning" in fixing["detail"] for fixing in output.fixings()):
            return simulation.sampling_days, records, output.raw[topics.FIXINGS]
    raise AssertionError(f"no sound market of {days} days with {events} events a day: give more events")


def _due_under_a_clock(fixings, records, first, last):
    """Leaves out the days before and after the clock, and each index's first level, which was supplied."""
    supplied = {(each["name"], each["date"]) for each in map(json.loads, records) if each["type"] == "rate"}
    for raw in fixings:
        fixing = json.loads(raw)
        is_supplied = (fixing["benchmark"], fixing["date"]) in supplied
        if first <= parse_instant(fixing["published_at"]) <= last and not is_supplied:
            yield raw


def _replay_steps(records, settings):
    """What `ratefix feed --replay` sends, with fewer heartbeats, as each waits for the brokers."""
    batches = list(timeline_of(records, settings, Output()).batches())
    times = sorted({batch.time for batch in batches} - {0})
    kept = set({time // _REPLAY_STEP: time for time in times}.values())
    steps, waiting = defaultdict(list), []
    for batch in batches:
        if batch.to_all_partitions:
            sends = [Send("broadcast", raw, batch.topic) for raw in batch.records]
        elif batch.topic == topics.RATES:
            sends = [Send("produce", raw, batch.topic) for raw in batch.records]
        else:
            sends = [Send("route", raw) for raw in batch.records]
        if not (batch.to_all_partitions and json.loads(batch.records[0])["source"] == REPLAY_SOURCE):
            waiting += sends
        elif batch.time in kept:
            steps[batch.time] += waiting + sends
            waiting = []
    assert not waiting
    return steps


def _live_steps(records, days):
    """Each record goes in the step that its time falls in. A rate goes at the start of its day.

    The script ends on the evening of the last day, before any family runs out of input.
    """

    def due(record):
        return parse_instant(record.get("ts") or f"{record['date']}T00:00:00Z")

    parsed = [(json.loads(raw), raw) for raw in records]
    # At 06:00 UTC it is the same day in every family's time zone, and nothing is due yet.
    first = min(due(record) for record, _ in parsed if "ts" in record) // DAY * DAY + 6 * HOUR
    last = parse_instant(f"{days[-1]}T20:00:00Z")
    midnights = {parse_instant(f"{day}T00:00:00Z") for day in days}
    # Nights, weekends and the days before the first have little input, and pass in steps of two hours.
    times = [
        time
        for time in range(first, last + 1, _CLOCK_STEP)
        if time % (2 * HOUR) == 0 or (time - time % DAY in midnights and 6 * HOUR < time % DAY < 20 * HOUR)
    ]
    steps = {time: [] for time in times}
    for record, raw in sorted(parsed, key=lambda each: due(each[0])):
        if due(record) < last:
            steps[times[bisect_left(times, due(record) + 1)]].append(Send("route", raw))
    for time, sends in steps.items():
        sends.append(Send("route", encode(Heartbeat(format_instant(time), "globex"))))
    return steps


def _spoiled(steps, random):
    """Shuffles and partly repeats each step's ticks and trades, and adds garbage and aborted trades."""
    spoiled = 0
    for time, sends in steps:
        market, rest = [], []
        for send in sends:
            topic, key = route(send.raw) if send.how == "route" else (None, None)
            (market if key and topic != topics.RATES else rest).append(send)
        if market:
            topic = route(random.choice(market).raw)[0]
            market += [send for send in market if random.random() < 0.05]
            random.shuffle(market)
            if random.random() < 0.02 or spoiled < 2 * len(GARBAGE):
                market.append(Send("produce", GARBAGE[spoiled % len(GARBAGE)], topic, str(time)))
                spoiled += 1
            if topic == topics.TICKS and random.random() < len(market) / 1000:
                wrecking = trade("2024-09-16", "SR3Z4", 80, 10**6, f"aborted-{time}", ts=time - MINUTE)
                market.append(Send("abort", as_bytes(wrecking), key="SR3Z4"))
        yield market + rest
