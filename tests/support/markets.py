"""A simulated market that is sound but rough: 75 bp meetings, and repo spikes at the ends of periods."""

import json
from bisect import bisect_left
from datetime import date, timedelta
from decimal import Decimal
from itertools import accumulate, cycle, islice

from ratefix.calendars import SOFR, TARGET
from ratefix.events.codec import encode
from ratefix.simulation.market import Simulation

# A cycle of policy moves in basis points, like that of 2022 to 2024 but with faster cuts.
MOVES_BP = (25, 50, 75, 75, 75, 75, 50, 25, 0, 0, 0, -25, -50, -75, -75, -75, -75, -50, -25, 0, 0, 0)
# Made-up days on which the policy rates of the repo markets move by 75 bp, as month and day.
REPO_MEETINGS = ((2, 8), (3, 22), (5, 10), (6, 21), (8, 2), (9, 20), (11, 1), (12, 20))


def spike_bp(day, calendar, month_end, quarter_end, year_end):
    if calendar.after(day).month == day.month:
        return 0
    return year_end if day.month == 12 else quarter_end if day.month % 3 == 0 else month_end


def rough_market(start, days, events, seed=1, markets=("futures", "repo")):
    """The records of `days` days, as dictionaries.

    The seed also says where in the cycle of moves they begin.
    """
    first = date.fromisoformat(start)
    simulation = Simulation(first, days, events, seed, 5.0, markets=markets, history=timedelta(days=130))
    path, now = simulation.path, bisect_left(simulation.path.meetings, first)
    moves = islice(cycle(MOVES_BP), (5 * (seed - 1) - now) % len(MOVES_BP), None)
    levels = list(accumulate(islice(moves, len(path.meetings)), initial=0))
    path.levels = [1 + (level - min(levels)) / 100 for level in levels]
    fix_sofr = path.fix_sofr

    def with_spike(day, noise_bp):
        path.sofr[day] = fix_sofr(day, noise_bp) + Decimal(spike_bp(day, SOFR, 8, 25, 70)) / 100
        return path.sofr[day]

    path.fix_sofr = with_spike
    records = [json.loads(encode(record)) for record in simulation.records()]
    for trade in (each for each in records if each["type"] == "repo"):
        trade["rate"] = round(trade["rate"] + _repo_move_bp(trade, first) / 100, 3)
    return records


def _repo_move_bp(trade, first):
    start = date.fromisoformat(trade["start"])
    meetings = (date(year, *each) for year in range(first.year, start.year + 1) for each in REPO_MEETINGS)
    policy = sum(75 if meeting.month < 8 else -75 for meeting in meetings if first < meeting <= start)
    # Scarce collateral falls furthest when balance sheets shrink.
    scarcity = (1.5 if trade["country"] in ("DE", "FR", "NL") else 1) * (1.2 if "isin" in trade else 1)
    return policy + scarcity * spike_bp(start, TARGET, -5, -30, -250)
