"""What the checks share: the form of a result, and how a suspect input is described."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from msgspec.structs import replace

from ratefix.contracts import Contract
from ratefix.decimals import rounded_text
from ratefix.errors import listed
from ratefix.family.results import Check
from ratefix.term_sofr.market_day import Fit

# The fit's penalty flattens any combination of jumps that moves the prices by less than this share of itself.
UNSEEN = 2e-3


def outcome(name: str, passed: bool | None, finding: str = "", /, **figures: Any) -> Check:
    """A check of the whole curve. The family gives a copy of it to each of the four rates."""
    shown = {key: bp(value) if isinstance(value, float) else value for key, value in figures.items()}
    return Check("", name, passed, shown, finding)


def bp(value: float) -> str:
    return rounded_text(value, 1)


def with_alternative(
    check: Check, suspects: Collection[str], subject: str, fit: Fit, other: Fit | None
) -> Check:
    """Adds the inputs that are under suspicion, and what the rates would be in `other`, which lacks them."""
    figures = check.figures | {"suspects": list(suspects)}
    if other is None:
        return replace(check, figures=figures, finding=f"{check.finding}; without {subject} there is no fit")
    moves = fit.moves_bp(other)
    rates = {name: str(rate.value) for name, rate in other.result.rates.items()}
    figures |= {"rates_without": rates, "moves_without_bp": {name: bp(move) for name, move in moves.items()}}
    finding = (
        f"{check.finding}; without {subject} the rates would move by {listed([*map(bp, moves.values())])} bp"
    )
    return replace(check, figures=figures, finding=finding, disclosure=f", to {listed([*rates.values()])}")


def lone_moves(changes_bp: Mapping[Contract, float]) -> Iterator[tuple[Contract, float]]:
    """Gives each contract with the distance of its change from the range of its neighbours' changes.

    Its neighbours are the next contracts of the same product on each side. The past stands before the first
    of them, and does not change. So a market that moves as a whole, in any smooth shape, has only small
    distances.
    """
    for product in sorted({contract.product for contract in changes_bp}):
        contracts = sorted(contract for contract in changes_bp if contract.product == product)
        changes = [0.0, *(changes_bp[contract] for contract in contracts)]
        for position, contract in enumerate(contracts, 1):
            own = changes[position]
            neighbours = [changes[position - 1]]
            if position < len(contracts):
                neighbours.append(changes[position + 1])
            nearest_in_range = min(max(own, min(neighbours)), max(neighbours))
            yield contract, own - nearest_in_range
