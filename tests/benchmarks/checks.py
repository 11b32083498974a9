"""How many injected errors the checks catch, and how many sound days they mark.

An error counts where it moves a fixing by over 1 bp. It is caught if each such fixing is marked or withheld.
"""

import csv
import json
import os
from collections import Counter, defaultdict
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path
from random import Random

from ratefix.calendars import SIFMA, TARGET
from ratefix.catalog import matching
from ratefix.contracts import strip
from ratefix.timestamps import HOUR, parse_instant
from tests.support.markets import rough_market
from tests.support.pipeline import replay
from tests.support.records import chicago, rate
from tests.support.sample_days import sample_days, with_ranges, without_ranges

TERM, REPO = matching(["TERM-*"]), matching(["RFR-*"])
ERRORS_BP = (25, 30, 50, 100, 250, 900)
SINGLE = "single errors of 25 bp or more"


def fixings_of(records, only, days, **settings):
    found = replay(records, only, **settings).fixings()
    return {(each["benchmark"], each["date"]): each for each in found if each["date"] in days}


class Score:
    def __init__(self):
        self.tried, self.mattered, self.caught, self.worst_miss = Counter(), Counter(), Counter(), Counter()

    def judge(self, kinds, sound, faulty):
        moves = {
            key: abs(Decimal(each["value"]) - Decimal(sound[key]["value"])) * 100
            for key, each in faulty.items()
        }
        wrong = [key for key in moves if moves[key] > 1 and faulty[key]["status"] != "carried"]
        missed = [moves[key] for key in wrong if "warning" not in faulty[key]["detail"]]
        for kind in kinds:
            self.tried[kind] += 1
            self.mattered[kind] += bool(wrong)
            self.caught[kind] += bool(wrong and not missed)
            self.worst_miss[kind] = max([self.worst_miss[kind], *missed])

    def lines(self):
        for kind, tried in self.tried.items():
            caught, mattered = self.caught[kind], self.mattered[kind]
            line = f"{kind}: {tried} tried, {mattered} over 1 bp, {caught} caught"
            line += f" ({caught / mattered:.1%})" if mattered else ""
            line += f", worst miss {self.worst_miss[kind]:.1f} bp" if caught < mattered else ""
            if kind.endswith(SINGLE):
                line += f" (at least 97%: {'met' if caught >= 0.97 * mattered else 'NOT MET'})"
            yield line


def swapped(price, random):
    """Two neighbouring digits change places, as in 93.525 for 95.325."""
    digits, place = list(f"{price:.4f}".replace(".", "")), random.randrange(1, 4)
    digits[place : place + 2] = digits[place + 1], digits[place]
    return int("".join(digits)) / 10_000


def wrong_settlements(prices, random, tries):
    """Gives the kinds of each error, and the prices with it."""
    for index, record in enumerate(prices):
        price = float(record["price"])
        errors = [
            ("wrong price", price + random.choice((-1, 1)) * bp / 100)
            for bp in random.sample(ERRORS_BP, tries)
        ]
        for kind, wrong in [*errors, ("swapped digits", swapped(price, random))]:
            kinds = [kind, SINGLE] if abs(wrong - price) > 0.2499 else [f"{kind}, under 25 bp"]
            yield kinds, [*prices[:index], record | {"price": round(wrong, 4)}, *prices[index + 1 :]]
    for points in (-1, 1):
        for product in ("SR", "SR1", "SR3"):
            moved = [
                p | {"price": round(float(p["price"]) + points * p["symbol"].startswith(product), 4)}
                for p in prices
            ]
            yield ["a strip a point out"], moved


def score_settlements(score, title, history, prices, random, tries):
    days = {str(SIFMA.after(date.fromisoformat(prices[0]["date"])))}
    sound = fixings_of([*history, *prices], TERM, days)
    for kinds, wrong in wrong_settlements(prices, random, tries):
        score.judge([f"{title}, {kind}" for kind in kinds], sound, fixings_of([*history, *wrong], TERM, days))


def real_days(reference):
    sofr = list(csv.DictReader((reference / "sofr.csv").read_text().splitlines()))
    for path in sorted((reference / "term-sofr").glob("*.jsonl")):
        since = str(date.fromisoformat(path.stem) - timedelta(days=110))
        history = [rate(row["date"], row["SOFR"]) for row in sofr if since < row["date"] < path.stem]
        yield history, [json.loads(line) for line in path.read_text().splitlines()]


def ten_contracts(reference):
    """Puts each real price out by 27 bp. A miss is said if the fixing names that price as unchecked."""
    for title, choose in (("no ranges", without_ranges), ("with the SR3s' ranges", with_ranges)):
        counts = Counter()
        for number, (history, given) in enumerate(sample_days(reference)):
            prices = choose(given)
            days = {str(SIFMA.after(date.fromisoformat(prices[0]["date"])))}
            sound = fixings_of([*history, *prices], TERM, days)
            counts["sound days"] += 1
            counts["of them marked"] += any("warning" in fixing["detail"] for fixing in sound.values())
            for index, record in enumerate(prices):
                wrong = record | {"price": round(float(record["price"]) + 0.27 * (-1) ** (number + index), 4)}
                found = fixings_of([*history, *prices[:index], wrong, *prices[index + 1 :]], TERM, days)
                moved = [
                    f
                    for key, f in found.items()
                    if abs(float(f["value"]) - float(sound[key]["value"])) > 0.01
                ]
                if not moved:
                    continue
                counts["errors over 1 bp"] += 1
                if all("warning" in fixing["detail"] for fixing in moved):
                    counts["caught"] += 1
                elif record["symbol"] in moved[0]["detail"].get("unchecked_prices", ()):
                    counts["missed, and named as unchecked"] += 1
                else:
                    counts["missed in silence"] += 1
        yield f"ten real settlements, {title}: " + ", ".join(f"{n} {name}" for name, n in counts.items())


def simulated_days(count):
    """Two days of ticks each, at all points of the month, the quarter and the policy cycle."""
    for seed in range(1, count + 1):
        first = SIFMA.after(date(2023, 1, 3), 47 * seed)
        records = rough_market(str(first), 2, 2500, seed, ["futures"])
        sofr = [each for each in records if each.get("name") == "SOFR"]
        days = [str(first), str(SIFMA.after(first))]
        yield sofr, days, [[each for each in records if each.get("ts", "").startswith(day)] for day in days]


def as_settlements(sofr, day, ticks):
    """The day's own aggregated prices, rounded to a quarter of a basis point."""
    prices = replay([*sofr, *ticks], TERM).fixings()[0]["detail"]["prices"]
    return [
        {"type": "settlement", "date": day, "symbol": s, "price": round(float(p) * 400) / 400}
        for s, p in prices.items()
    ]


def faulty_feeds(ticks, day, random):
    """Gives the kinds of each fault, and the day's ticks with it."""

    def after(tick, hour):
        return parse_instant(tick["ts"]) >= parse_instant(chicago(f"{day} 07:00")) + (hour - 7) * HOUR

    def moved(tick, points):
        return tick | {
            name: round(tick[name] + points, 4) for name in ("price", "bid", "ask") if name in tick
        }

    trades = [each for each in ticks if each["type"] == "trade" and "-" not in each["symbol"]]
    for _ in range(4):
        trade, points = random.choice(trades), random.choice((-1, 1)) * random.choice(ERRORS_BP[:-1]) / 100
        yield (
            ["one contract wrong all day", SINGLE],
            [moved(t, points) if t["symbol"] == trade["symbol"] else t for t in ticks],
        )
        # With no quote to bound it, a wrong trade goes straight into the price.
        unquoted = [t for t in ticks if t["type"] != "quote"]
        yield ["one large trade wrong", SINGLE], [*unquoted, moved(trade, points) | {"id": "x", "size": 2000}]
    yield (
        ["quotes 8 bp from the trades"],
        [moved(t, 0.08) if t["type"] == "quote" and "-" not in t["symbol"] else t for t in ticks],
    )
    yield ["one size mistyped"], [*ticks, trades[-1] | {"id": "x", "size": 1_000_000}]
    hour, points = random.uniform(7.5, 11), random.choice((-0.2, -0.1, -0.05, 0.05, 0.1, 0.2))
    yield (
        ["spreads in points, not basis points"],
        [
            t | {"bid": t["bid"] / 100, "ask": t["ask"] / 100}
            if t["type"] == "quote" and "-" in t["symbol"]
            else t
            for t in ticks
        ],
    )
    symbol = random.choice(trades)["symbol"]
    stub = [t | {"bid": 90} if t["symbol"] == symbol and t["type"] == "quote" else t for t in ticks]
    yield ["a stub quote"], [t for t in stub if t["symbol"] != symbol or t["type"] == "quote"]
    # These hide a move of the market, so they are judged against the day with that move in it.
    news = [
        moved(t, points) if after(t, hour) and "-" not in t["symbol"] and t["symbol"] not in front(day) else t
        for t in ticks
    ]
    yield None, news
    yield ["quotes frozen"], [t for t in news if t["type"] != "quote" or not after(t, hour)]
    yield ["feed dead"], [t for t in news if not after(t, hour)]
    product = random.choice(("SR1", "SR3"))
    yield ["one product dead"], [t for t in news if not t["symbol"].startswith(product)]


def front(day):
    """The contracts that have partly accrued, and so hardly move on news."""
    return {each.symbol for each in strip(date.fromisoformat(day)) if each.start <= date.fromisoformat(day)}


def faulty_repo(trades, day, random):
    made = str(TARGET.before(date.fromisoformat(day), random.choice((1, 2))))
    venue = random.choice(("MTS", "BTEC-EU"))

    def hit(record):
        return record.get("venue", record.get("source")) == venue and record["ts"].startswith(made)

    own = [each for each in trades if hit(each) and each["type"] == "repo"]
    yield "a venue's day doubled", [*trades, *(each | {"id": f"{each['id']}b"} for each in own)]
    yield "a venue's day missing", [each for each in trades if not hit(each)]
    yield (
        "a venue silent for five hours",
        [each for each in trades if not (hit(each) and "06" <= each["ts"][11:13] < "11")],
    )
    yield (
        "a venue's rates as fractions",
        [each | {"rate": each["rate"] / 100} if hit(each) and "rate" in each else each for each in trades],
    )
    yield (
        "a venue's volumes in millions",
        [
            each | {"nominal": each["nominal"] / 1e6} if hit(each) and "rate" in each else each
            for each in trades
        ],
    )
    for points in (-3, 0.5, 1, 20):
        trade = random.choice(
            [each for each in own if each["start"] == day and each["collateral"] == "general"]
        )
        yield (
            "one wrong rate",
            [each | {"rate": round(each["rate"] + points, 3)} if each is trade else each for each in trades],
        )


def with_venue_spread(records):
    """The two euro venues trade 15 bp apart, so that the weight of each matters."""
    return [
        each | {"rate": round(each["rate"] + 0.15, 3)}
        if each.get("venue") == "MTS" and "rate" in each
        else each
        for each in records
    ]


def sound_days(days):
    records = rough_market("2023-01-03", days, 8000, markets=["futures"]) + rough_market(
        "2023-01-03", days, 1500, markets=["repo"]
    )
    ours, released = (
        replay(records, TERM | REPO, conventions=each).fixings() for each in ({}, {"version": 1})
    )
    total, marked, by_check = Counter(), Counter(), defaultdict(set)
    for each in ours:
        failed = each["detail"].get("failed_checks", [])
        total[each["benchmark"]] += 1
        marked[each["benchmark"]] += bool(set(failed) - {"volatility", "volume"})
        for name in failed:
            by_check[name].add(each["date"])
    worst = max(total, key=lambda name: marked[name] / total[name])
    share = marked[worst] / total[worst]
    target = f"at most 1%: {'met' if share <= 0.01 else 'NOT MET'}"
    yield f"{days} sound days: the new checks mark at most {share:.1%} of a benchmark's days ({target})"
    yield "days on which each check failed: " + (
        ", ".join(f"{name} {len(found)}" for name, found in by_check.items()) or "none"
    )
    values = [
        [(each["benchmark"], each["date"], each["value"]) for each in found] for found in (ours, released)
    ]
    changed = Counter(benchmark for benchmark, _, _ in set(values[0]) - set(values[1]))
    yield f"of {len(ours)} fixings, those that differ from version 1 of the conventions: {dict(changed)}"


def run(_, __, scale, ___):
    score, random = Score(), Random(1)
    if reference := os.environ.get("RATEFIX_REFERENCE"):
        for history, prices in real_days(Path(reference)):
            score_settlements(score, "real settlements", history, prices, random, len(ERRORS_BP))
        yield from ten_contracts(Path(reference))
    else:
        yield "real days: not run, as RATEFIX_REFERENCE does not name the folder of published data"
    for sofr, days, ticks in simulated_days(max(int(6 * scale), 1)):
        before, prices = (as_settlements(sofr, *each) for each in zip(days, ticks, strict=True))
        score_settlements(score, "simulated settlements, no earlier day", sofr, prices, random, 2)
        score_settlements(score, "simulated settlements", [*sofr, *before], prices, random, 1)
        published = {str(SIFMA.after(date.fromisoformat(days[1])))}
        sound = fixings_of([*sofr, *ticks[0], *ticks[1]], TERM, published)
        for kinds, faulty in faulty_feeds(ticks[1], days[1], random):
            found = fixings_of([*sofr, *ticks[0], *faulty], TERM, published)
            if kinds:
                score.judge([f"simulated ticks, {kind}" for kind in kinds], sound, found)
            else:
                sound = found
    for seed in range(1, max(int(3 * scale), 1) + 1):
        first = SIFMA.after(date(2023, 1, 3), 41 * seed)
        trades = with_venue_spread(rough_market(str(first), 9, 1000, seed, ["repo"]))
        day = max(each["start"] for each in trades if each.get("currency") == "EUR")
        sound = fixings_of(trades, REPO, {day})
        for kind, faulty in faulty_repo(trades, day, random):
            score.judge([f"simulated repo, {kind}"], sound, fixings_of(faulty, REPO, {day}))
    yield from sorted(score.lines())
    yield from sound_days(max(int(250 * scale), 10))
