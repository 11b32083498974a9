"""Term SOFR §6, which asks whether the swap market has grown enough to be taken into the rate."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any

from ratefix.calendars import add_months
from ratefix.decimals import rounded_text
from ratefix.errors import RatefixError
from ratefix_services.files.formats import cells
from ratefix_services.files.formats.sheets import text_rows
from ratefix_services.files.inputs import InputFiles
from ratefix_services.settings import Settings

OIS_SHARE = Decimal("0.25")
OIS_MONTHS = 6
_VOLUME_COLUMNS = ("month", "oisvolume", "futuresvolume")

Volumes = Mapping[str, tuple[Decimal, Decimal]]


def ois_test(volumes: Volumes, month: date) -> dict[str, Any]:
    """Whether OIS volume was over 25% of futures volume in each of the six months that end with `month`."""
    months = []
    for back in reversed(range(OIS_MONTHS)):
        label = f"{add_months(month, -back):%Y-%m}"
        if label not in volumes:
            raise RatefixError(f"the OIS test needs the volumes of {label}")
        ois, futures = volumes[label]
        share = rounded_text(ois / futures * 100, 2)
        months.append({"month": label, "share_percent": share, "above": ois > OIS_SHARE * futures})
    return {"months": months, "consider_inclusion": all(row["above"] for row in months)}


def read_volumes(name: str, settings: Settings) -> Volumes:
    """Reads monthly volumes from delimited text. A month is YYYY-MM, or any day in it."""
    with InputFiles([], settings, lambda *_: None).open(name) as source:
        source.as_utf8()
        head = source.head[:4096].decode(errors="replace")
        delimiter = max(",;\t", key=head.count)
        rows = list(text_rows(source, delimiter))
    for start, row in enumerate(rows, 1):
        headings = [cells.key(cell) for cell in row.cells]
        if set(_VOLUME_COLUMNS) <= set(headings):
            body = rows[start:]
            break
    else:
        raise source.failure("the columns must include month, ois_volume and futures_volume")
    columns = [headings.index(heading) for heading in _VOLUME_COLUMNS]
    style = cells.Style(settings.date_order, cells.MARKS.get(settings.decimal_mark or ""))
    volumes = {}
    for line, texts in body:
        try:
            month, ois, futures = (texts[column] if column < len(texts) else "" for column in columns)
            day = style.day(f"{month}-01" if len(month) == len("YYYY-MM") and month[:4].isdigit() else month)
            ois_volume = style.amount(ois)
            futures_volume = style.amount(futures)
            if ois_volume < 0 or futures_volume <= 0:
                raise RatefixError("the volumes must be positive")
            volumes[f"{day:%Y-%m}"] = (ois_volume, futures_volume)
        except RatefixError as error:
            raise source.failure(str(error), line) from None
    return volumes
