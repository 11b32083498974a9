"""A simulated market, fed at a pace that can be watched."""

import logging
from datetime import date, timedelta
from threading import Event

from ratefix.events.codec import encode
from ratefix.simulation.market import Simulation
from ratefix.term_sofr.window import window_on
from ratefix_services.files.records import Block, Refuse
from ratefix_services.gateways.feeder import Feeder
from ratefix_services.replay.timeline import Timeline
from ratefix_services.settings import Settings

log = logging.getLogger("ratefix.demo")

BANNER = "Simulated market: none of this is real data."
# The first 5 days are fed without a pause, to fill the charts. The sixth is the day before an FOMC statement.
_START = date(2024, 9, 10)
_DAYS = 20
_DAYS_AT_ONCE = 5
_SECONDS_A_MINUTE = 0.25
_HISTORY = timedelta(days=460)


def demo_market(settings: Settings, refuse: Refuse, days: int = _DAYS) -> tuple[Simulation, Timeline]:
    """SOFR goes back far enough for every derived rate, on every day that is published."""
    simulation = Simulation(_START, days, 15_000, rulebook=settings.rulebook, history=_HISTORY)
    timeline = Timeline(settings.rulebook, refuse)
    records = list(map(encode, simulation.records()))
    timeline.add([Block("demo", range(len(records)), records)])
    timeline.dates = (_START, date.max)
    return simulation, timeline


def feed_demo(settings: Settings, stop: Event) -> None:
    feeder = Feeder(settings, lambda _: None)
    simulation, timeline = demo_market(settings, feeder.refuse)
    windows = [window_on(day, settings.rulebook) for day in simulation.sampling_days[_DAYS_AT_ONCE:]]
    step = 0
    for batch in timeline.batches():
        if batch.step > step and batch.time > windows[0].start:
            sampling = any(window.start < batch.time <= window.end for window in windows)
            stop.wait(_SECONDS_A_MINUTE if sampling else _SECONDS_A_MINUTE / 10)
        if stop.is_set():
            return
        step = batch.step
        feeder.send_batch(batch)
    feeder.producer.flush()
    log.info("the simulated market has ended")
