"""Checks that an operator's command is signed, fresh and not a repeat."""

from ratefix.errors import BadRecord
from ratefix.events.commands import Authority, Command
from ratefix.machine.store import Store
from ratefix.timestamps import DAY, checked_day, parse_instant

# A command is good for this long after its stamp, so its id need be remembered no longer.
LIFETIME = DAY


class CommandVerifier:
    """Lets each command through once. `reference` and `fixing` each have their own."""

    def __init__(self, store: Store, authority: Authority) -> None:
        self._authority = authority
        self._seen = store.table("commands", int)

    def admit(self, command: Command, now: int) -> list[str]:
        """Gives the operators who signed, or raises BadRecord."""
        signers = self._authority.signers(command)
        stamp = parse_instant(command.ts)
        checked_day(command.date)
        if command.id in self._seen:
            raise BadRecord("replayed", f"command {command.id!r} has been seen before")
        if now > stamp + LIFETIME:
            raise BadRecord("replayed", f"command {command.id!r} is more than a day old")
        self._seen[command.id] = stamp
        return signers

    def forget(self, now: int) -> None:
        """Drops the ids of expired commands. No later call of `admit` may give an earlier `now`."""
        for old in [key for key, stamp in self._seen.items() if now > stamp + LIFETIME]:
            del self._seen[old]
