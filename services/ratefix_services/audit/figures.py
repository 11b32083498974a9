"""Makes and saves matplotlib figures. That library is imported only when one is asked for."""

from pathlib import Path
from typing import Any

from ratefix_services.files.atomic import whole_file

PLOT_FORMATS = ("png", "svg", "pdf")


def new_figure(width_inches: float, height_inches: float) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(width_inches, height_inches), layout="constrained")


def save(figure: Any, path: Path) -> None:
    with whole_file(path) as stream:
        figure.savefig(stream, format=path.suffix.lower().removeprefix("."))
