"""A status that is old, or that was cut short, says so."""

import time

from ratefix.events import topics
from ratefix.events.outputs import FixingStatus
from ratefix.publication import status
from ratefix.timestamps import MINUTE
from ratefix_services.runtime.system_status import Report, caveats, status_in
from tests.support.control import live
from tests.support.records import flat_sofr, rate
from tests.support.scenarios import MON, TUE


def test_a_live_status_is_out_of_date_after_three_minutes():
    def after(minutes, is_live):
        return caveats(FixingStatus([], live=is_live), Report(b"", time.time_ns() - minutes * MINUTE))

    assert (after(2, True), after(4, False)) == ([], [])
    assert "out of date" in after(4, True)[0]


def test_held_values_for_which_the_status_has_no_room_are_counted(monkeypatch):
    monkeypatch.setattr(status, "_MOST_PENDING", 1)
    system = live(flat_sofr(TUE)).at(f"{MON} 08:00")
    system.send(*(rate(f"2024-08-0{day}", "4.01") for day in (5, 6, 7))).at(f"{MON} 09:00")
    report = Report(system.raw[topics.STATUS][-1], time.time_ns())
    assert caveats(status_in(report), report) == ["2 more supplied values are held than the status can list"]
