"""A simulated path of overnight rates that steps only after FOMC meetings, and the fair prices on it."""

from bisect import bisect_left
from datetime import date, timedelta
from decimal import Decimal

from ratefix import fomc
from ratefix.calendars import add_months
from ratefix.compounding import Method, accruals, period_rate
from ratefix.contracts import Contract
from ratefix.decimals import rounded
from ratefix.rulebook import Rulebook
from ratefix.simulation.seeded import Random

# Long enough for a 12-month rate in arrears with a 10-day lookback on the first simulated day.
HISTORY = timedelta(days=400)


class RatePath:
    """The expected overnight rate in percent: one level for each stretch between FOMC meetings.

    `drift` moves the future levels from day to day, as a market's expectations move.
    """

    def __init__(self, first_day: date, days: int, random: Random, rulebook: Rulebook) -> None:
        self._random = random
        self._calendar = rulebook.sofr
        schedule = rulebook.on(first_day).fomc
        horizon = add_months(first_day + timedelta(days=2 * days), 20)
        found = fomc.meetings(first_day - HISTORY, horizon, (*schedule.announced, *schedule.added), {})
        self.meetings = [meeting.day for meeting in found]
        self.sofr: dict[date, Decimal] = {}
        self.levels = [random.uniform(2.5, 5.0)]
        trend = random.uniform(-0.15, 0.1)
        for _ in self.meetings:
            trend = 0.8 * trend + random.gauss(0.02 * (3.5 - self.levels[-1]), 0.04)
            self.levels.append(self.levels[-1] + trend)

    def rate(self, day: date) -> float:
        return self.levels[bisect_left(self.meetings, day)]

    def drift(self, today: date, daily_bp: float) -> None:
        """Shifts the levels after `today`, the far ones most."""
        shift = self._random.gauss(0, daily_bp / 100)
        current = bisect_left(self.meetings, today)
        for step in range(current + 1, len(self.levels)):
            self.levels[step] += shift * min((step - current) / 6, 1)

    def fix_sofr(self, day: date, noise_bp: float = 0.6) -> Decimal:
        """Draws and records the day's SOFR: the path's level plus random noise, rounded to two places."""
        self.sofr[day] = rounded(self.rate(day) + self._random.gauss(0, noise_bp / 100), 2)
        return self.sofr[day]

    def fair_price(self, contract: Contract) -> float:
        """What the contract settles at if SOFR, from its last fixing on, follows the path."""
        periods = accruals(contract.start, contract.end, self._calendar)
        rates = {day: self.sofr.get(day, Decimal(self.rate(day))) for _, day, _ in periods}
        return float(100 - period_rate(periods, rates, Method(compounded=contract.compounds)))
