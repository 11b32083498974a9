"""Reads numbers, dates and times from table cells. A cell that could mean two things raises `Unclear`."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from zoneinfo import ZoneInfo

from ratefix.errors import BadRecord, RatefixError, quoted
from ratefix.timestamps import DAY, HOUR, SECOND, format_instant, local_day, parse_instant

MARKS = {"point": ".", "comma": ","}
_MISSING = frozenset(["", ".", "-", "--", "n/a", "na", "nan", "nd", "null", "none", "#na"])
_TRUTH = dict.fromkeys(["true", "yes", "y", "t", "1", "wahr", "vrai"], True)
_TRUTH |= dict.fromkeys(["false", "no", "n", "f", "0", "falsch", "faux"], False)

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(
    r"[1-9]\d{0,2}(?P<group>[,. '])\d{3}((?P=group)\d{3})*(?P<part>(?!(?P=group))[,.]\d+)?", re.ASCII
)
_DAY_AND_MONTH = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)(?!\d)", re.ASCII)
_CLOCK = re.compile(
    r"(?P<date>.*?)[T ,]+(?P<hour>\d\d?):(?P<minute>\d\d)(:(?P<second>\d\d)([.,](?P<part>\d+))?)?"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|GMT|[-+]\d\d(:?\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)
_SERIAL_ZERO = datetime(1899, 12, 30)  # noqa: DTZ001 - a spreadsheet's days have no zone
_NAMED_MONTHS = (
    "%d %b %Y",
    "%d %b %y",
    "%b %d %Y",
    "%b %d %y",
    "%d %B %Y",
    "%d %B %y",
    "%B %d %Y",
    "%B %d %y",
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)(?:\.0)?", re.ASCII)
# A weekday, the ending of `3rd`, and the last letter of `Sept`.
_IDLE_LETTERS = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)\w*|(?<=\d)(st|nd|rd|th)|(?<=sep)t\b")


class Unclear(RatefixError):
    """The file is ambiguous, and cannot be read until the user gives the flag that the message names."""


def clean(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")
    return text.strip(" \t\r\n\0\ufeff")


def key(text: str) -> str:
    """A heading without case, spacing, punctuation or a unit in brackets."""
    return re.sub(r"\(.*?\)|[^a-z0-9]", "", text[:200].lower())


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING or text.upper().startswith("#N/A")


def looks_like_a_date(text: str) -> bool:
    try:
        Style("mdy").day(text)
    except BadRecord:
        return bool(_DAY_AND_MONTH.fullmatch(text))
    return True


def is_day(text: str) -> bool:
    """Whether a cell has no time of day. Midnight is none, as spreadsheets add it to dates."""
    if match := _CLOCK.fullmatch(text[:80]):
        midnight = 12 if (match["half"] or "").upper() == "AM" else 0
        is_on_the_hour = all(int(match[part] or 0) == 0 for part in ("minute", "second", "part"))
        return int(match["hour"]) == midnight and is_on_the_hour
    # A time alone, a count since the epoch, or a spreadsheet's serial number with a fraction.
    return not re.fullmatch(r".*\d:\d\d.*|\d{6}|\d{10,19}|\d{5}[.,]\d*[1-9]\d*", text[:80], re.ASCII)


def truth(text: str) -> bool:
    if text.lower() not in _TRUTH:
        raise BadRecord("bad_value", f"{quoted(text)} is neither true nor false")
    return _TRUTH[text.lower()]


def small_number(text: str) -> Decimal:
    """Reads a rate or price. These have no thousands, so a point or a comma is always the decimal mark."""
    digits = text.removesuffix("%").rstrip().replace(",", ".")
    # Accountants write a negative number as (1.5) or 1.5-.
    if digits.startswith("(") and digits.endswith(")"):
        digits = "-" + digits[1:-1]
    elif digits.endswith("-"):
        digits = "-" + digits[:-1]
    if len(digits) > 40 or not _PLAIN.fullmatch(digits):
        raise BadRecord("bad_value", f"{quoted(text)} is not a number")
    return Decimal(digits)


def date_order(texts: Iterable[str]) -> str | None:
    """Infers "dmy" or "mdy" from dates with a day above 12. Returns None if there is no such date."""
    orders = set()
    for text in texts:
        if match := _DAY_AND_MONTH.match(text):
            first, second, _ = map(int, match.groups())
            if first > 12 >= second:
                orders.add("dmy")
            elif second > 12 >= first:
                orders.add("mdy")
    if len(orders) > 1:
        raise Unclear("some dates have the day first and some the month: give --date-order dmy or mdy")
    return orders.pop() if orders else None


def decimal_mark(texts: Iterable[str]) -> str | None:
    """Infers the decimal mark from rates or prices. Returns None if they use both marks, or neither."""
    numbers = "".join(text for text in texts if any(map(str.isdigit, text)))
    marks = [mark for mark in ".," if mark in numbers]
    return marks.pop() if len(marks) == 1 else None


@lru_cache(maxsize=4096)
def _day(text: str, order: str | None) -> date:
    with suppress(ValueError):
        if match := _DAY_AND_MONTH.fullmatch(text):
            first, second, year = map(int, match.groups())
            if order is None and first != second:
                raise Unclear(
                    f"in {quoted(text)}, day and month cannot be told apart: give --date-order dmy or mdy"
                )
            if year < 100:
                year += 2000
            return date(year, second, first) if order == "dmy" else date(year, first, second)
        if match := _YEAR_FIRST.fullmatch(text):
            year, month, day = (int(part) for part in match.groups() if part)
            return date(year, month, day)
        if re.fullmatch(r"[3-6]\d{4}(\.0*)?", text, re.ASCII):
            return (_SERIAL_ZERO + timedelta(days=float(text))).date()
    words = re.findall(r"[a-z]+|\d+", _IDLE_LETTERS.sub("", text[:60].lower()))
    for pattern in _NAMED_MONTHS:
        with suppress(ValueError):
            return datetime.strptime(" ".join(words), pattern).date()  # noqa: DTZ007
    raise BadRecord("bad_value", f"{quoted(text)} is not a date")


def _hour_of_24(hour: int, half: str) -> int:
    """`half` is AM, PM or empty."""
    if not half or hour > 12:
        return hour
    if half.upper() == "PM":
        return hour % 12 + 12
    return hour % 12


def _full_offset(zone: str) -> str:
    """Writes UTC and GMT as Z, and +01 as +01:00."""
    if zone.isalpha():
        return "Z"
    return zone if len(zone) > 3 else f"{zone}:00"


@dataclass(frozen=True, slots=True)
class Style:
    """How one table writes its values: the order of day and month, the decimal mark and the time zone.

    A field is None if it is not known. Reading a cell that depends on such a field raises `Unclear`.
    """

    order: str | None = None
    mark: str | None = None
    zone: str | None = None
    rates_are_fractions: bool = False

    def day(self, text: str) -> date:
        """A time that states its offset is on the day that it is in the table's zone, if that was given."""
        match = _CLOCK.fullmatch(text[:80])
        if match and match["zone"] and not is_day(text):
            if self.zone:
                return local_day(self.instant(text), ZoneInfo(self.zone))
            if self.instant(text) % DAY in (22 * HOUR, 23 * HOUR):
                raise Unclear(f"{quoted(text)} may be midnight of the next day in Europe: give --timezone")
        return _day(match["date"] if match else text[:80], self.order)

    def rate(self, text: str) -> Decimal:
        """Reads a rate, and returns it in percent."""
        scale = 100 if self.rates_are_fractions and not text.endswith("%") else 1
        return small_number(text) * scale

    def amount(self, text: str) -> Decimal:
        """Reads a size or nominal, which may have thousands separators."""
        if not (match := _GROUPED.fullmatch(text)):
            return small_number(text)
        group = match["group"]
        if group in ".," and not match["part"] and text.count(group) == 1:
            if self.mark is None:
                raise Unclear(
                    f"{quoted(text)} may have decimals or thousands: give --decimal-mark point or comma"
                )
            if self.mark == group:
                return small_number(text)
        return small_number(text.replace(group, ""))

    def instant(self, text: str) -> int:
        """Reads a date and time from text, a count since the epoch, or a spreadsheet's serial number."""
        with suppress(BadRecord):
            return parse_instant(text)
        if text.isascii() and text.isdigit() and len(text) in (10, 13, 16, 19):
            return parse_instant(int(text.ljust(19, "0")))
        if re.fullmatch(r"[3-6]\d{4}[.,]\d{1,20}", text, re.ASCII):
            moment = _SERIAL_ZERO + timedelta(milliseconds=round(small_number(text) * 86_400_000))
            text = moment.isoformat()
        if not (match := _CLOCK.fullmatch(text[:80])):
            raise BadRecord("bad_time", f"{quoted(text)} is not a date and time")
        hour = _hour_of_24(int(match["hour"]), match["half"] or "")
        clock = f"{hour:02}:{match['minute']}:{match['second'] or '00'}.{match['part'] or 0}"
        local = f"{_day(match['date'], self.order)}T{clock}"
        if match["zone"]:
            return parse_instant(local + _full_offset(match["zone"]))
        if self.zone is None:
            raise Unclear(
                f"the time {quoted(text)} has no zone: give --timezone, such as America/Chicago or UTC"
            )
        as_if_utc = parse_instant(local + "Z")
        naive = datetime.fromisoformat(format_instant(as_if_utc)[:19])
        early, late = (naive.replace(tzinfo=ZoneInfo(self.zone), fold=fold).utcoffset() for fold in (0, 1))
        if early != late or early is None:
            raise BadRecord("bad_time", f"{quoted(text)} falls in a change of the clocks in {self.zone}")
        return as_if_utc - int(early.total_seconds()) * SECOND
