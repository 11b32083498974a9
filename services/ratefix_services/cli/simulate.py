"""`ratefix simulate`."""

import sys
from datetime import date

import click

from ratefix.events.codec import encode
from ratefix.simulation.market import MARKETS, Simulation
from ratefix_services.cli import common
from ratefix_services.settings import Settings


@click.command(context_settings={"show_default": True})
@click.option("--date", "start", type=common.day, metavar="DATE", required=True, help="The first day.")
@click.option("--days", type=click.IntRange(1, 2000), default=1, help="Business days.")
@click.option("--events", type=click.IntRange(1), default=20_000, help="Market events a day.")
@click.option("--seed", type=int, default=1, help="The same seed gives the same market.")
@click.option("--volatility", type=click.FloatRange(0, 25), default=3.0, help="Typical daily move, in bp.")
@click.option("--market", "markets", type=click.Choice(MARKETS), multiple=True, default=MARKETS)
@common.with_settings
def simulate(
    settings: Settings,
    start: date,
    days: int,
    events: int,
    seed: int,
    volatility: float,
    markets: tuple[str, ...],
) -> None:
    """Write a simulated market as JSON Lines.

    It comes with the simulated rate history that its fixings need.
    """
    simulation = Simulation(start, days, events, seed, volatility, settings.rulebook, markets)
    sys.stdout.buffer.writelines(encode(record) + b"\n" for record in simulation.records())
    sys.stdout.flush()
