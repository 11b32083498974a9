"""Takes in the rates that users supply, and lets operators confirm or withdraw them."""

from collections.abc import Callable
from decimal import Decimal

from ratefix.calendars import ONE_DAY
from ratefix.events.commands import Command
from ratefix.events.journal import RateEntry
from ratefix.events.keys import FixingKey
from ratefix.events.outputs import PendingFixing
from ratefix.family.results import DraftNotice
from ratefix.machine.store import Store
from ratefix.publication.command_handlers import Effect, Refused
from ratefix.publication.context import PublicationContext
from ratefix.publication.history import RateHistory
from ratefix.publication.outbox import Outbox
from ratefix.publication.rate_book import RateBook, RateChange
from ratefix.publication.restatement import Cause
from ratefix.sofr import FRACTION_BELOW, SOFR, looks_like_a_fraction
from ratefix.timestamps import NEW_YORK, local_day, midnight


class SuppliedRates:
    """The New York Fed revises a SOFR only on the day that it releases it.

    So on a live system, a later change is more likely the wrong file than a revision, and waits for an
    operator.
    """

    def __init__(self, store: Store, context: PublicationContext, rates: RateBook, outbox: Outbox) -> None:
        self._context = context
        self._rates = rates
        self._outbox = outbox
        self._waiting = store.table("unconfirmed", Decimal, FixingKey)
        # The value that each revision replaced, which a withdrawal brings back.
        self._replaced = RateHistory(store, "replaced")

    def add(self, entry: RateEntry) -> list[RateChange]:
        name = entry.name
        day = entry.day
        value = entry.value
        key = FixingKey.of(name, day)
        before = self._rates.supplied(name).get(day)
        if before == value:
            self._waiting.pop(key, None)
            return []
        if before is not None and self._needs_operator(key):
            if self._waiting.get(key) != value:
                self._waiting[key] = value
                message = (
                    f"{name} for {day} came late as {value}, and stays {before} until an operator decides"
                )
                self._outbox.notify(DraftNotice("revision_held", "warning", message), day=day)
            return []
        return [self._set(key, value)]

    def pending(self) -> list[PendingFixing]:
        found = []
        for key, value in sorted(self._waiting.items()):
            held = self._rates.supplied(key.benchmark).get(key.day)
            findings = {"revision_held": f"{key.benchmark} is {held} until this is approved, or withdrawn"}
            found.append(
                PendingFixing(key.benchmark, key.day, "held", str(value), {"in_use": held}, findings)
            )
        return found

    def prepare(self, command: Command) -> Effect:
        """Checks a command on supplied values, changing nothing, and gives what will carry it out."""
        keys = [FixingKey.of(name, command.date) for name in dict.fromkeys(command.benchmarks)]
        act: Callable[[FixingKey], RateChange | None]
        if command.action == "approve" and all(key in self._waiting for key in keys):
            act = self._approve
        elif command.action == "withdraw":
            act = self._withdraw
            keys = [key for key in keys if key.day in self._rates.supplied(key.benchmark)]
            if not keys:
                raise Refused("no such value has been supplied")
        else:
            raise Refused("a SOFR can only be withdrawn, or approved where a change to it is held")
        cause = Cause(self._context.time.now, (f"operator: {command.reason}",), SOFR in command.benchmarks)

        def effect() -> list[RateChange]:
            changes = [act(key) for key in keys]
            return [change._replace(cause=cause) for change in changes if change is not None]

        return effect

    def _approve(self, key: FixingKey) -> RateChange:
        return self._set(key, self._waiting.pop(key))

    def _withdraw(self, key: FixingKey) -> RateChange | None:
        """Drops a change that is held. Failing that, it goes back to the value before, or to none."""
        if self._waiting.pop(key, None) is not None:
            return None
        earlier = self._replaced.remove(key.benchmark, key.day)
        if earlier is not None:
            return self._rates.set_supplied(key.benchmark, key.day, earlier)
        return self._rates.remove_supplied(key.benchmark, key.day)

    def _needs_operator(self, key: FixingKey) -> bool:
        rulebook = self._context.rulebook
        now = self._context.time.now
        if key.benchmark != SOFR or not self._context.live or not self._is_corrected():
            return False
        return now >= midnight(rulebook.sofr.after(key.day) + ONE_DAY, NEW_YORK)

    def _is_corrected(self) -> bool:
        return self._context.rulebook.corrects("old_sofr", local_day(self._context.time.now, NEW_YORK))

    def _set(self, key: FixingKey, value: Decimal) -> RateChange:
        name = key.benchmark
        day = key.day
        before = self._rates.supplied(name).get(day)
        if before is not None:
            if self._is_corrected():
                self._replaced.set(name, day, before)
            message = f"{name} for {day} was revised from {before} to {value}"
            self._outbox.notify(DraftNotice("input_revised", "warning", message), day=day)
        if looks_like_a_fraction(name, day, value):
            message = f"{name} is under {FRACTION_BELOW}% in {day.year}: is it a fraction, not percent?"
            self._outbox.notify(DraftNotice("suspect_units", "error", message))
        return self._rates.set_supplied(name, day, value)
