"""Exchange symbols of outrights, calendar spreads and butterflies."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

from ratefix.contracts import MONTH_CODES, Contract

_MONTH = rf"([{MONTH_CODES}]\d\d?)"
_SHAPES = (
    (re.compile(rf"(SR[13]){_MONTH}", re.ASCII), (1,)),
    (re.compile(rf"(SR[13]){_MONTH}-\1{_MONTH}", re.ASCII), (1, -1)),
    (re.compile(rf"(SR[13]):BF {_MONTH}-{_MONTH}-{_MONTH}", re.ASCII), (1, -2, 1)),
)
_BLOOMBERG = re.compile(rf"(SER|SFR){_MONTH}(?: COMDTY)?", re.ASCII)
_TWO_DIGIT_YEAR = re.compile(rf"(?<=[{MONTH_CODES}])\d(\d)(?=-|$)", re.ASCII)


@dataclass(frozen=True, slots=True)
class Instrument:
    """A weighted sum of contracts. Outrights are quoted in index points, strategies in basis points."""

    symbol: str
    legs: tuple[tuple[Contract, int], ...]

    @property
    def is_outright(self) -> bool:
        return len(self.legs) == 1

    @property
    def units_per_point(self) -> int:
        return 1 if self.is_outright else 100


def _exchange_symbol(symbol: str) -> str:
    """Gives a SOFR symbol as the exchange spells it, in capitals.

    Bloomberg's `SERV4 Comdty` becomes `SR1V4`, and `SFRZ4 Comdty` becomes `SR3Z4`.
    """
    if match := _BLOOMBERG.fullmatch(symbol.upper()):
        return ("SR1" if match[1] == "SER" else "SR3") + match[2]
    return symbol.upper() if symbol[:2].upper() == "SR" else symbol


@lru_cache(maxsize=4096)
def short_symbol(symbol: str) -> str:
    """Spells a symbol with one-digit years, as the Kafka keys of ticks do: `SR3Z24` becomes `SR3Z4`."""
    symbol = _exchange_symbol(symbol)
    return _TWO_DIGIT_YEAR.sub(r"\1", symbol) if symbol.startswith("SR") else symbol


def parse_symbol(symbol: str, day: date) -> Instrument | None:
    """What `symbol` means on `day`, or None if it is no SOFR outright, calendar spread or butterfly."""
    for pattern, ratios in _SHAPES:
        if match := pattern.fullmatch(_exchange_symbol(symbol)):
            product, *months = match.groups()
            contracts = [_contract(product, month, day) for month in months]
            if len(set(contracts)) == len(contracts):
                return Instrument(short_symbol(symbol), tuple(zip(contracts, ratios, strict=True)))
    return None


def sampled_instrument(symbol: str, day: date, contracts: Sequence[Contract]) -> Instrument | str:
    """Returns the instrument if all its legs are among `contracts`, or else the reason it is ineligible."""
    instrument = parse_symbol(symbol, day)
    if instrument is None:
        return "other_strategy" if short_symbol(symbol).startswith(("SR1", "SR3")) else "other_product"
    if any(contract not in contracts for contract, _ in instrument.legs):
        return "other_contract"
    return instrument


def _contract(product: str, code: str, day: date) -> Contract:
    month = MONTH_CODES.index(code[0]) + 1
    digits = code[1:]
    if len(digits) == 2:
        return Contract(product, 2000 + int(digits), month)
    # An SR3 still trades early in the year after the one in its name, so look from last year on.
    contract = Contract(product, day.year - 1 + (int(digits) - day.year + 1) % 10, month)
    return contract if contract.end > day else Contract(product, contract.year + 10, month)
