"""Says what an explanation lacks, and which checks did not stand behind its fixing."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any

from ratefix.calendars import ONE_DAY
from ratefix.errors import listed
from ratefix.events.outputs import Fixing
from ratefix.repo.ladder import MAX_LISTED
from ratefix.rulebook import Rulebook
from ratefix_services.audit.recorded_conventions import checks_off


def switched_off(family: str, issued: date, rulebook: Rulebook) -> list[str]:
    """The family's usual checks that the settings left out. The workings have no trace of them."""
    if family == "term-sofr":
        table = "term_sofr."
        day = rulebook.sifma.before(issued)
    elif family.startswith("repo"):
        table = "repo."
        day = issued
    else:
        return []
    names = [row["check"] for row in checks_off(rulebook, day, day + ONE_DAY)]
    return [name.removeprefix(table) for name in names if name.startswith(table)]


def left_out(revisions: Sequence[Fixing], workings: Mapping[str, Any] | None) -> Iterator[str]:
    """`workings` is None where there are none of the revision that is explained."""
    numbers = {fixing.revision for fixing in revisions}
    if lost := [str(number) for number in range(max(numbers, default=0)) if number not in numbers]:
        yield f"earlier revisions, which the source does not have: {listed(lost)}"
    if workings is None:
        yield "the workings and the results of the checks, as the source has none for this revision"
        return
    for table in ("isins", "specials"):
        if len(workings.get("analytics", {}).get(table, ())) >= MAX_LISTED:
            yield f"any rows of the table `{table}` but the {MAX_LISTED:,} with most volume"
