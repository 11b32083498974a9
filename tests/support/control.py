"""What the tests of publication control share."""

from decimal import Decimal

from tests.support.pipeline import System, replay
from tests.support.records import bust, flat_trades
from tests.support.scenarios import MON, TERM, TUE, WED, calm_days

ONE_MONTH = "TERM-SOFR-1M"
TERM_ONLY = set(TERM.split())
GILT = {"venue": "BTEC-UK", "country": "GB", "currency": "GBP"}


def live(records, **settings):
    """A live system that has had its records since Monday morning."""
    return System(intraday_seconds=0, **settings).at(f"{MON} 06:00").send(*records)


def history(output, benchmark=ONE_MONTH, day=WED):
    return [(each["revision"], each["status"], each["value"]) for each in output.fixings(benchmark, day)]


def value(output, benchmark=ONE_MONTH, day=WED):
    return Decimal(output.fixings(benchmark, day)[-1]["value"])


def codes(output, day=WED, family="term-sofr"):
    return [each["code"] for each in output.notices() if (each["date"], each["family"]) == (day, family)]


def busted(when, *more, price=95.9, **settings):
    """A day whose 10:00 interval is wrong by `price`, until that is busted."""
    wrong = flat_trades(TUE, price, "10:00", id="x")
    busts = [bust(when, each["symbol"], each["id"]) for each in wrong]
    return replay([*calm_days(), *wrong, *busts, *more], **settings)
