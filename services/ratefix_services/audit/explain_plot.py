"""Draws what stands behind one fixing, from what `explain.explanation` gives."""

from collections.abc import Mapping
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from ratefix.catalog import is_level
from ratefix.errors import RatefixError
from ratefix_services.audit.figures import new_figure, save

Found = Mapping[str, Any]
_COLOURS = {"SR1": "C1", "SR3": "C2"}
_day = date.fromisoformat


def plot(found: Found, path: Path) -> None:
    workings = found["workings"]
    fixing = found["fixing"]
    if "contracts" in workings:
        figure = new_figure(10, 7)
        _curve(figure, found)
    elif "accruals" in workings:
        figure = new_figure(10, 5)
        _accruals(figure, found)
    elif workings.get("analytics", {}).get("specials"):
        figure = new_figure(10, 5)
        _specials(figure, found)
    else:
        source = fixing["detail"].get("source") if fixing else None
        hint = f": it is made from {source}, so plot that instead" if source else ""
        raise RatefixError(f"{found['benchmark']} for {found['date']} has nothing to draw{hint}")
    unit = "" if is_level(found["benchmark"]) else "%"
    value = fixing["value"] + unit if fixing else "held"
    marked = ", marked as possibly wrong" if fixing and "warning" in fixing["detail"] else ""
    if fixing:
        quality = found["quality"][str(fixing["revision"])]
        value = ", ".join([f"{value} {quality['range'] or ''}".rstrip(), *quality["phrases"]])
    figure.suptitle(f"{found['benchmark']} for {found['date']}: {value}{marked}", wrap=True)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    save(figure, path)


def _curve(figure: Any, found: Found) -> None:
    top, bottom = figure.subplots(2, height_ratios=(2, 1))
    _overnight_path(top, found["workings"])
    _contract_rates(top, found["workings"])
    detail = found["fixing"]["detail"] if found["fixing"] else None
    if detail:
        top.axvspan(
            _day(detail["start"]), _day(detail["end"]), color="0.92", zorder=0, label="the rate's own term"
        )
    top.set(ylabel="percent")
    _residuals(bottom, found["workings"]["contracts"])


def _overnight_path(axes: Any, workings: Found) -> None:
    last = max(_day(contract["end"]) for contract in workings["contracts"])
    days = [_day(workings["sampling_day"])]
    levels = [float(workings["overnight_rate"])]
    for meeting in workings["meetings"]:
        if _day(meeting["date"]) < last:
            days.append(_day(meeting["date"]) + timedelta(days=1))
            levels.append(levels[-1] + float(meeting["move_bp"]) / 100)
    axes.step([*days, last], [*levels, levels[-1]], where="post", color="C0", label="fitted overnight rate")


def _contract_rates(axes: Any, workings: Found) -> None:
    sampling_day = _day(workings["sampling_day"])
    for product, colour in _COLOURS.items():
        contracts = [contract for contract in workings["contracts"] if contract["symbol"].startswith(product)]
        if contracts:
            rates = [100 - float(contract["price"]) for contract in contracts]
            starts = [max(_day(contract["start"]), sampling_day) for contract in contracts]
            ends = [_day(contract["end"]) for contract in contracts]
            axes.hlines(rates, starts, ends, colors=colour, label=f"{product}: 100 less the price")


def _residuals(axes: Any, contracts: list[Found]) -> None:
    symbols = [contract["symbol"] for contract in contracts]
    residuals = [float(contract["residual_bp"]) for contract in contracts]
    axes.bar(symbols, residuals, color=[_COLOURS[symbol[:3]] for symbol in symbols])
    axes.set(ylabel="price less fit, bp")
    axes.tick_params("x", rotation=45)


def _accruals(figure: Any, found: Found) -> None:
    axes = figure.subplots()
    rows = found["workings"]["accruals"]
    days = [*(_day(row["day"]) for row in rows), _day(rows[-1]["day"]) + timedelta(days=rows[-1]["days"])]
    rates = [float(row["rate"]) for row in rows]
    axes.step(days, [*rates, rates[-1]], where="post", label="the rate that each day accrues")
    axes.plot(days[1:], [float(row["rate_so_far"]) for row in rows], label="their average so far")
    axes.set(ylabel="percent")
    figure.autofmt_xdate()


def _specials(figure: Any, found: Found) -> None:
    axes = figure.subplots()
    rungs = found["workings"]["analytics"]["specials"]
    rates = [float(rung["rate"]) for rung in rungs]
    millions = [rung["volume"] / 1e6 for rung in rungs]
    kept = [volume * (1 - float(rung["removed"])) for volume, rung in zip(millions, rungs, strict=True)]
    axes.vlines(rates, 0, kept, colors="C0", linewidth=4, label="special trades that count")
    axes.vlines(rates, kept, millions, colors="C3", linewidth=4, label="removed by the filter")
    if found["fixing"]:
        axes.axvline(float(found["fixing"]["value"]), color="C2", linestyle="--", label="the fixing")
    axes.set(xlabel="percent", ylabel="millions traded")
