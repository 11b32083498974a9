"""Draws what stands behind one fixing, from what `explain.explanation` gives."""

from collections.abc import Mapping
from datetime import date, timedelta
from itertools import accumulate
from pathlib import Path
from typing import Any

from ratefix.catalog import is_level
from ratefix.errors import RatefixError
from ratefix_services.audit.figures import new_figure, save

Found = Mapping[str, Any]
_day = date.fromisoformat


def plot(found: Found, path: Path) -> None:
    workings, fixing = found["workings"], found["fixing"]
    draw = _curve if "contracts" in workings else _accruals if "accruals" in workings else _specials
    if draw is _specials and not workings.get("analytics", {}).get("specials"):
        source = fixing and fixing["detail"].get("source")
        hint = f": it is made from {source}, so plot that instead" if source else ""
        raise RatefixError(f"{found['benchmark']} for {found['date']} has nothing to draw{hint}")
    figure = new_figure(10, 7 if draw is _curve else 5)
    draw(figure, found)
    value = "held" if fixing is None else fixing["value"] + "%" * (not is_level(found["benchmark"]))
    marked = ", marked as possibly wrong" if fixing and "warning" in fixing["detail"] else ""
    figure.suptitle(f"{found['benchmark']} for {found['date']}: {value}{marked}")
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    save(figure, path)


def _curve(figure: Any, found: Found) -> None:
    workings, (top, bottom) = found["workings"], figure.subplots(2, height_ratios=(2, 1))
    contracts, first = workings["contracts"], _day(workings["sampling_day"])
    last = max(_day(each["end"]) for each in contracts)
    meetings = [each for each in workings["meetings"] if _day(each["date"]) < last]
    levels = list(
        accumulate(
            (float(each["move_bp"]) / 100 for each in meetings), initial=float(workings["overnight_rate"])
        )
    )
    days = [first, *(_day(each["date"]) + timedelta(days=1) for each in meetings), last]
    top.step(days, [*levels, levels[-1]], where="post", color="C0", label="fitted overnight rate")
    colours = {"SR1": "C1", "SR3": "C2"}
    for product, colour in colours.items():
        if own := [each for each in contracts if each["symbol"].startswith(product)]:
            spans = [max(_day(each["start"]), first) for each in own], [_day(each["end"]) for each in own]
            top.hlines(
                [100 - float(each["price"]) for each in own],
                *spans,
                colors=colour,
                label=f"{product}: 100 less the price",
            )
    if detail := found["fixing"] and found["fixing"]["detail"]:
        top.axvspan(
            _day(detail["start"]), _day(detail["end"]), color="0.92", zorder=0, label="the rate's own term"
        )
    top.set(ylabel="percent")
    symbols = [each["symbol"] for each in contracts]
    bottom.bar(
        symbols,
        [float(each["residual_bp"]) for each in contracts],
        color=[colours[each[:3]] for each in symbols],
    )
    bottom.set(ylabel="price less fit, bp")
    bottom.tick_params("x", rotation=45)


def _accruals(figure: Any, found: Found) -> None:
    axes, rows = figure.subplots(), found["workings"]["accruals"]
    days = [*(_day(row["day"]) for row in rows), _day(rows[-1]["day"]) + timedelta(days=rows[-1]["days"])]
    rates = [float(row["rate"]) for row in rows]
    axes.step(days, [*rates, rates[-1]], where="post", label="the rate that each day accrues")
    axes.plot(days[1:], [float(row["rate_so_far"]) for row in rows], label="their average so far")
    axes.set(ylabel="percent")
    figure.autofmt_xdate()


def _specials(figure: Any, found: Found) -> None:
    axes, rungs = figure.subplots(), found["workings"]["analytics"]["specials"]
    rates, millions = [float(each["rate"]) for each in rungs], [each["volume"] / 1e6 for each in rungs]
    kept = [volume * (1 - float(each["removed"])) for volume, each in zip(millions, rungs, strict=True)]
    axes.vlines(rates, 0, kept, colors="C0", linewidth=4, label="special trades that count")
    axes.vlines(rates, kept, millions, colors="C3", linewidth=4, label="removed by the filter")
    if found["fixing"]:
        axes.axvline(float(found["fixing"]["value"]), color="C2", linestyle="--", label="the fixing")
    axes.set(xlabel="percent", ylabel="millions traded")
