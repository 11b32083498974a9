"""All of `ratefix.api`, with the two calls that read files: `load_sofr` and `run`.

Both take the reading flags of the command line as keywords, such as `timezone="Europe/London"` or
`columns={"SOFR": "Fix"}`, and any other setting.
"""

import warnings
from collections.abc import Iterable, Mapping
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal

from ratefix import api as _calculations
from ratefix.accrual.periods import checked_rulebook
from ratefix.api import *  # noqa: F403
from ratefix.api import MissingInput, RatefixError, Rulebook, SofrHistory
from ratefix.arguments import Day
from ratefix.calendars import covered_day
from ratefix.catalog import matching
from ratefix.errors import BadRecord, RatefixWarning, listed, quoted
from ratefix.events.outputs import Fixing, Notice, Position, read_fixing, read_reject
from ratefix.family.shortfalls import TOO_SHORT
from ratefix.machine.base import Message
from ratefix_services.calculation.concerns import Concerns
from ratefix_services.calculation.outcome import Outcome
from ratefix_services.calculation.run import calculate
from ratefix_services.calculation.selection import Selection
from ratefix_services.calculation.wording import reject_line
from ratefix_services.files.export import COLUMNS, field_of
from ratefix_services.files.frames import as_files
from ratefix_services.files.inputs import InputFiles
from ratefix_services.files.sofr import read_sofr
from ratefix_services.settings import BadSettings, Settings, load_settings
from ratefix_services.terminal.messages import printable

__all__ = ["Fixings", "RatefixWarning", "load_sofr", "run"]
__all__ += _calculations.__all__


class Fixings(list[dict[str, Any]]):
    """The fixings of a run, as rows with the columns of an export and `detail`. `DataFrame(rows)` takes them.

    A row's `rests_on` is a list, and its `uncertainty_bp` is None where no range is known.
    `notices` are the run's own, `rejects` names each record that was refused, and `notes` says what was left
    out of the input.
    """

    def __init__(self, rows: Iterable[dict[str, Any]] = ()) -> None:
        super().__init__(rows)
        self.notices: list[Notice] = []
        self.rejects: list[str] = []
        self.notes: list[str] = []

    def __repr__(self) -> str:
        days = [row["date"] for row in self]
        marked = len([row for row in self if row["warning"]])
        span = f" from {min(days)} to {max(days)}" if days else ""
        counts = f"marked: {marked:,}; notices: {len(self.notices):,}; rejects: {len(self.rejects):,}"
        return f"<{len(self):,} fixings{span}; {counts}>"


def load_sofr(*inputs: Any, rulebook: Rulebook | None = None, **settings: Any) -> SofrHistory:
    """Reads SOFR from anything that `run` takes. A row that cannot be read raises RatefixError."""
    chosen = _settings(rulebook, settings)
    rejects: list[str] = []
    doubts: list[str] = []

    def refuse(position: Position, _: bytes, error: BadRecord) -> None:
        rejects.append(f"{position}: {error}")

    try:
        sofr = read_sofr(InputFiles(as_files(inputs), chosen, refuse), refuse, doubts.append, chosen.rulebook)
    except MissingInput:
        if not rejects:
            raise
    if rejects:
        raise RatefixError(_first_of(rejects))
    for doubt in doubts:
        warnings.warn(doubt, RatefixWarning, stacklevel=2)
    return sofr


def run(
    *inputs: Any,
    only: str | Iterable[str] | None = None,
    first: "Day | None" = None,
    last: "Day | None" = None,
    errors: Literal["raise", "keep"] = "raise",
    strict: bool = False,
    rulebook: Rulebook | None = None,
    **settings: Any,
) -> Fixings:
    """Does what `ratefix run` does. An input is a path, a DataFrame, a Series, a mapping of SOFR, or records.

    Where the command would exit with 1, this raises RatefixError. With `errors="keep"` it gives the fixings
    that could be made. With `strict` it raises if any fixing is marked or rests on a fallback. All that the
    command warns of comes in at most three RatefixWarnings: for the input, for marks and for fallbacks.
    """
    if str(errors) not in ("raise", "keep"):
        raise RatefixError(f'errors must be "raise" or "keep", and is {quoted(errors)}')
    if not isinstance(strict, bool):
        raise RatefixError(f"strict must be True or False, and is {quoted(strict)}")
    wanted = None if only is None else matching(_patterns(only))
    first_day = None if first is None else covered_day(first, "first")
    last_day = None if last is None else covered_day(last, "last")
    if first_day and last_day and first_day > last_day:
        raise RatefixError(f"first is {first_day}, which is after last")
    outcome = _Collected(Selection(wanted, first_day, last_day))
    found = outcome.fixings
    calculate(
        _settings(rulebook, settings),
        as_files(inputs),
        wanted,
        outcome.show,
        report=outcome,
        note=found.notes.append,
    )
    concerns = outcome.concerns
    found.notes += [*concerns.left_out(), *outcome.why_none()]
    problems = found.rejects + [notice.message for notice in found.notices if notice.severity == "error"]
    if errors == "raise" and problems:
        raise RatefixError(f'{_first_of(problems)}. Give errors="keep" for the fixings that could be made')
    if errors == "raise" and not found:
        raise MissingInput("; ".join(outcome.why_none()) or "the input determines no fixing")
    doubts = [f"{reason}: {listed(fixings, 4)}" for reason, fixings in concerns.doubted.items()]
    about_input = concerns.notices.warnings()
    if found.rejects:
        about_input.insert(0, _first_of(found.rejects))
    if about_input:
        warnings.warn("\n".join(map(printable, about_input)), RatefixWarning, stacklevel=2)
    if strict and doubts:
        raise RatefixError(f"the run is strict, and has fixings {'; '.join(doubts)}")
    for doubt in doubts:
        warnings.warn(doubt, RatefixWarning, stacklevel=2)
    return found


class _Collected(Outcome):
    def __init__(self, selection: Selection) -> None:
        super().__init__(selection)
        self.fixings = Fixings()
        self.concerns = Concerns(selection)

    def take_fixing(self, raw: bytes) -> None:
        fixing = read_fixing(raw)
        self.concerns.add_fixing(fixing)
        self.fixings.append(_row(fixing))

    def take_reject(self, message: Message) -> None:
        self.fixings.rejects.append(reject_line(read_reject(message.value)))

    def take_notice(self, notice: Notice) -> None:
        self.concerns.add_notice(notice)
        if notice.code != TOO_SHORT:
            self.fixings.notices.append(notice)


def _patterns(only: object) -> list[str]:
    if isinstance(only, Iterable) and not isinstance(only, str):
        return [str(pattern) for pattern in only]
    return [str(only)]


def _row(fixing: Fixing) -> dict[str, Any]:
    typed = {"value": Decimal(fixing.value), "published_at": datetime.fromisoformat(fixing.published_at)}
    return {name: field_of(fixing, name) for name in COLUMNS} | typed | {"detail": fixing.detail}


def _first_of(problems: list[str]) -> str:
    if len(problems) == 1:
        return problems[0]
    return f"{problems[0]} (and {len(problems) - 1:,} more)"


def _settings(rulebook: Rulebook | None, given: dict[str, Any]) -> Settings:
    columns = given.get("columns")
    if isinstance(columns, Mapping):
        given["columns"] = [f"{name}={heading}" for name, heading in columns.items()]
    if unknown := given.keys() - {*Settings.model_fields, "config"}:
        raise BadSettings(f"{quoted(min(unknown))} is no argument or setting")
    config = given.pop("config", None)
    settings = load_settings(None if config is None else Path(str(config)), **given)
    return settings if rulebook is None else settings.with_rulebook(checked_rulebook(rulebook))
