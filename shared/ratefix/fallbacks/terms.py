"""The fallbacks as tables: tenors, conventions and RICs (Cash Fallbacks §4 and §7.3)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from ratefix.compounding import Method

PLACES = 5
# Each tenor as it is named in words, and at the end of a RIC.
_WORDS = {"1W": "1-week", **{f"{months}M": f"{months}-month" for months in (1, 2, 3, 6, 12)}}
_SUFFIX = {tenor: tenor for tenor in _WORDS} | {"12M": "1Y"}

OVERNIGHT_ALL_IN = "USDCFIFSARAON="
OVERNIGHT_ADJUSTED = "USDSOFR="

# Each row has the convention's code in a RIC, its method, and whether it is offered for the 1-week tenor.
_CONVENTIONS = (
    ("A", Method(), True),
    ("3B", Method(lookback=3), True),
    ("5B", Method(lookback=5), False),
    ("10B", Method(lookback=10), False),
    ("2C", Method(lookback=2, observation_shift=True), True),
    ("3C", Method(lookback=3, observation_shift=True), True),
    ("5C", Method(lookback=5, observation_shift=True), False),
    ("2D", Method(lockout=2), True),
    ("3D", Method(lockout=3), True),
)


@dataclass(frozen=True, slots=True)
class InArrears:
    """One institutional rate in arrears, with the RICs of its All In and Adjusted SOFR values."""

    tenor: str
    method: Method
    all_in: str
    adjusted: str


def _in_arrears() -> Iterator[InArrears]:
    for letter, compounded in (("C", True), ("S", False)):
        for code, method, has_week in _CONVENTIONS:
            for tenor, suffix in _SUFFIX.items():
                if has_week or tenor != "1W":
                    all_in = f"USDCFIF{letter}AR{code}{suffix}="
                    adjusted = f"USDCFIJ{letter}AR{code}{suffix}="
                    yield InArrears(tenor, replace(method, compounded=compounded), all_in, adjusted)


IN_ARREARS = tuple(_in_arrears())

ARREARS_DESCRIPTIONS = {
    OVERNIGHT_ALL_IN: "Institutional fallback, overnight: all in",
    OVERNIGHT_ADJUSTED: "Institutional fallback, overnight: Adjusted SOFR",
    **{
        ric: f"Institutional fallback, {_WORDS[rate.tenor]} in arrears, {rate.method}: {value}"
        for rate in IN_ARREARS
        for ric, value in ((rate.all_in, "all in"), (rate.adjusted, "Adjusted SOFR"))
    },
}

Part = Literal["all in", "floored all in", "Adjusted SOFR", "spread adjustment"]


@dataclass(frozen=True, slots=True)
class InAdvance:
    """A fallback that is made from one published rate, `source`, and the spread adjustment for `tenor`."""

    ric: str
    source: str
    tenor: str
    part: Part = "all in"
    consumer: bool = False

    @property
    def description(self) -> str:
        audience = "Consumer" if self.consumer else "Institutional"
        return f"{audience} fallback, {_WORDS[self.tenor]} on {self.source}: {self.part}"


def _on_averages() -> Iterator[InAdvance]:
    averages = {"1M": "SOFR-AVG-30D", "3M": "SOFR-AVG-90D", "6M": "SOFR-AVG-180D"}
    for tenor, source in averages.items():
        yield InAdvance(f"USDCFIFCADA{tenor}=", source, tenor)
        yield InAdvance(f"SOFR{tenor}AVG=", source, tenor, "Adjusted SOFR")
    # The fourth rate on the 30-day average is the 1-month rate above, and shares its RIC.
    for tenor in ("3M", "6M", "12M"):
        yield InAdvance(f"USDCFIFCADB{_SUFFIX[tenor]}=", averages["1M"], tenor)
    for tenor in ("1W", "1M", "2M", "3M", "6M"):
        source = averages.get(tenor, averages["1M"])
        yield InAdvance(f"USDCFCFCADA{tenor}=", source, tenor, "all in", True)
        # The methodology lists the floored rate under the unfloored rate's RIC, so we add a suffix.
        yield InAdvance(f"USDCFCFCADA{tenor}-FLOORED", source, tenor, "floored all in", True)
        yield InAdvance(f"USDCFCSCADA{tenor}=", source, tenor, "spread adjustment", True)


def _on_term_sofr() -> Iterator[InAdvance]:
    for tenor in ("1M", "3M", "6M", "12M"):
        source = f"TERM-SOFR-{tenor}"
        suffix = _SUFFIX[tenor]
        yield InAdvance(f"USDCFIFCTSA{suffix}=", source, tenor)
        yield InAdvance(f"USDCFCFCTSA{suffix}=", source, tenor, "all in", True)
        yield InAdvance(f"USDCFCFCTSE{suffix}=", source, tenor, "floored all in", True)
        yield InAdvance(f"USDCFCSCTSA{suffix}=", source, tenor, "spread adjustment", True)


ON_AVERAGES = tuple(_on_averages())
ON_TERM_SOFR = tuple(_on_term_sofr())


def _is_made_from(rate: InAdvance, other: InAdvance) -> bool:
    if rate.part not in ("all in", "floored all in") or other.source != rate.source:
        return False
    if other.part == "Adjusted SOFR":
        return True
    is_same_product = rate.consumer and other.consumer and other.tenor == rate.tenor
    return is_same_product and other.part not in (rate.part, "floored all in")


def feeds(rates: tuple[InAdvance, ...]) -> dict[str, list[str]]:
    """Each RIC, with the RICs that are made from its value."""
    return {other.ric: [rate.ric for rate in rates if _is_made_from(rate, other)] for other in rates}
