"""The versions of the built-in conventions. Every fixing names the version that made it.

History is verified under the version that it names, so a version never changes once it is released. The
defaults in `conventions.py` are version 1, and a field that is added there must default to the behaviour that
came before it. New or corrected behaviour is switched on by a new entry in `CHANGES`.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

from ratefix.conventions import Conventions
from ratefix.errors import RatefixError, listed, quoted

# What each version changes from the one before it, in the form of a settings file.
CHANGES: dict[str, Mapping[str, Any]] = {"1": {}}
LATEST_VERSION = list(CHANGES)[-1]


@cache
def built_in(version: str = LATEST_VERSION) -> Conventions:
    rules = Conventions()
    for name, changes in CHANGES.items():
        rules = rules.overridden(changes)
        if name == version:
            return rules
    known = listed(list(CHANGES))
    raise RatefixError(f"this release has no version {quoted(version)} of the conventions, only {known}")
