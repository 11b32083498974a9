"""Input records for tests, as plain dictionaries."""

import json
import re
from datetime import date, datetime, timedelta
from functools import cache
from itertools import count
from zoneinfo import ZoneInfo

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ratefix.calendars import SOFR
from ratefix.contracts import strip
from ratefix.events.codec import encode
from ratefix.events.commands import Command, public_text, sign
from ratefix.simulation.market import Simulation

_ids = count()


def stamp(text, zone):
    """ "2024-09-17 07:00" on the clocks of `zone`, as RFC 3339."""
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(zone)).isoformat()


def chicago(text):
    return stamp(text, "America/Chicago")


def new_york(text):
    return stamp(text, "America/New_York")


def trade(when, symbol, price, size=10, id="t1", **more):
    return {
        "type": "trade",
        "ts": chicago(when),
        "symbol": symbol,
        "id": id,
        "price": price,
        "size": size,
    } | more


def bust(when, symbol, id="t1"):
    return {"type": "bust", "ts": chicago(when), "symbol": symbol, "id": id}


def quote(when, symbol, bid, ask, **more):
    return {"type": "quote", "ts": chicago(when), "symbol": symbol, "bid": bid, "ask": ask} | more


def repo(made, start, end, rate, nominal=1_000_000, id=None, zone="Europe/London", **more):
    """A German general collateral trade on BrokerTec, unless `more` says otherwise."""
    terms = {"venue": "BTEC-EU", "country": "DE", "currency": "EUR", "collateral": "general"}
    flags = {"cleared": True, "fixed_rate": True, "on_book": True}
    if more.get("collateral") == "special":
        terms |= {"isin": "XX0000000001", "security": "bond"}
    identity = {"type": "repo", "ts": stamp(made, zone), "id": id or f"r{next(_ids)}"}
    return identity | terms | flags | {"start": start, "end": end, "rate": rate, "nominal": nominal} | more


def venue_heartbeats(day, *venues):
    return [
        {"type": "heartbeat", "ts": f"{day}T09:00:00Z", "source": each}
        for each in venues or ("BTEC-EU", "MTS")
    ]


def heartbeat(when, source="globex"):
    return {"type": "heartbeat", "ts": chicago(when), "source": source}


def clock(when):
    return {"type": "clock", "ts": chicago(when)}


def rate(day, value, name="SOFR", **more):
    return {"type": "rate", "name": name, "date": str(day), "value": value} | more


def flat_sofr(until, value="4.00", days=110):
    """SOFR up to, and without, the day `until`."""
    end = date.fromisoformat(until)
    return [rate(day, value) for day in SOFR.days(end - timedelta(days=days), end)]


def flat_trades(day, price=96.0, when="09:00", size=10, id="t"):
    """One trade in each of the day's 18 contracts."""
    return [
        trade(f"{day} {when}", contract.symbol, price, size, f"{id}-{day}")
        for contract in strip(date.fromisoformat(day))
    ]


def settlements(day, price=96.0):
    contracts = strip(date.fromisoformat(day))
    return [{"type": "settlement", "date": day, "symbol": each.symbol, "price": price} for each in contracts]


def operator_key(name):
    return Ed25519PrivateKey.from_private_bytes(name.encode().ljust(32))


OPERATORS = {name: public_text(operator_key(name)) for name in ("first", "second")}


def command(when, action, benchmarks, day, signers=("first",), reason="a test", **more):
    """`when` is Chicago time."""
    made = Command(
        f"c{next(_ids)}", chicago(when), action, benchmarks.split(), date.fromisoformat(day), reason, **more
    )
    for name in signers:
        made = sign(made, operator_key(name))
    return json.loads(encode(made))


def as_bytes(record):
    return record if record is None or isinstance(record, bytes) else json.dumps(record).encode()


@cache
def simulated(day, days=1, events=3000, seed=1, **options):
    options.setdefault("history", timedelta(days=100))
    return tuple(map(encode, Simulation(date.fromisoformat(day), days, events, seed, **options).records()))


def in_bursts(records):
    """Moves each simulated record back into the first minute of its ten.

    A replay takes a step for each minute that has input, and on Kafka every step costs each service a
    transaction. In bursts, as many records take a tenth of the steps.
    """
    return [re.sub(rb'("ts":"[\d-]{10}T\d\d:\d)\d', rb"\g<1>0", raw) for raw in records]


def write_lines(path, records):
    path.write_bytes(b"".join(as_bytes(record) + b"\n" for record in records))
    return path
