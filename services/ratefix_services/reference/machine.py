"""Checks rates, settlements and commands, and journals each as of when it can first be known."""

from decimal import Decimal
from typing import cast

from ratefix.catalog import SCHEDULE_OF
from ratefix.daily_rates import FINEST, RATE_LIMITS, is_surely_a_fraction
from ratefix.decimals import short_text
from ratefix.errors import BadRecord, quoted
from ratefix.events import topics
from ratefix.events.codec import Reader
from ratefix.events.commands import Authority, Command
from ratefix.events.inputs import Clock, Heartbeat, Rate, Replay, Settlement, Stamp
from ratefix.events.journal import CommandEntry, Entry, RateEntry, ReplayEntry, SettlementEntry
from ratefix.machine.base import USED, ineligible
from ratefix.machine.command_verifier import CommandVerifier
from ratefix.machine.store import Store
from ratefix.machine.upstream import PartitionContext, Upstream
from ratefix.rulebook import Rulebook
from ratefix.sofr import SOFR, sofr_release
from ratefix.symbols import sampled_instrument
from ratefix.term_sofr.window import window_on
from ratefix.timestamps import checked_day, parse_instant

Supplied = Rate | Settlement | Command | Replay | Heartbeat | Clock
_read = Reader[Supplied](Supplied).read


class ReferenceMachine(Upstream):
    """The reference service's machine, which reads the rates and commands topics."""

    service = "reference"

    def __init__(
        self, store: Store, rulebook: Rulebook, context: PartitionContext, authority: Authority
    ) -> None:
        super().__init__(store, rulebook, context)
        self._verifier = CommandVerifier(store, authority)

    def handle(self, raw: bytes | None) -> str:
        record = _read(raw)
        topic = self.position.topic
        if topic == topics.COMMANDS and not isinstance(record, Command):
            raise BadRecord("unknown_type", f"{topic} takes only signed commands")
        # A replay sends its commands among its rates, so that they stay ahead of its heartbeats.
        if topic == topics.RATES and isinstance(record, Command) and self.time.clock:
            raise BadRecord("unknown_type", f"a live system takes commands only on {topics.COMMANDS}")
        if isinstance(record, Rate):
            return self._rate(record)
        if isinstance(record, Settlement):
            return self._settlement(record)
        if isinstance(record, Command):
            return self._command(record)
        if isinstance(record, Replay):
            record.check()
            self.journal(ReplayEntry(plan=record), self.arrival)
            return USED
        return self.keep_time(record)

    def _command(self, command: Command) -> str:
        stamp = parse_instant(command.ts)
        self.check_not_ahead(stamp)
        if unknown := [name for name in command.benchmarks if name not in SCHEDULE_OF and name != SOFR]:
            raise BadRecord("bad_value", f"{quoted(unknown[0])} is not a benchmark id")
        self._verifier.forget(self.arrival)
        operators = self._verifier.admit(command, self.arrival)
        self.journal(CommandEntry(command=command, operators=operators), max(stamp, self.arrival))
        return USED

    def _rate(self, rate: Rate) -> str:
        day = checked_day(rate.date)
        schedule = SCHEDULE_OF.get(rate.name)
        if schedule is None and rate.name != SOFR:
            raise BadRecord("unknown_rate", f"{quoted(rate.name)} is neither SOFR nor a benchmark id")
        lowest, highest = schedule.limits_of(rate.name, self.rulebook.on(day)) if schedule else RATE_LIMITS
        if not rate.value.is_finite() or not lowest <= rate.value <= highest:
            shown = quoted(str(rate.value))
            raise BadRecord("absurd_price", f"{rate.name} of {shown} is outside {lowest} to {highest}")
        if is_surely_a_fraction(rate.name, rate.value):
            remedy = "rates are in percent, or for a table give --rate-unit fraction"
            raise BadRecord("absurd_price", f"SOFR of {rate.value:.10g} looks like a fraction: {remedy}")
        is_open = (
            schedule.has_fixing_dated(day, self.rulebook) if schedule else self.rulebook.sofr.is_open(day)
        )
        if not is_open:
            return ineligible("market_closed")
        value = rate.value.quantize(FINEST)
        # The value keeps its own spelling, unless that has surplus places or is a zero with an exponent.
        if value == rate.value and -10 <= cast(int, rate.value.as_tuple().exponent) <= 4:
            value = rate.value
        release = schedule.publication(day, self.rulebook) if schedule else sofr_release(day, self.rulebook)
        return self._once_known(RateEntry(name=rate.name, day=day, value=value), release, rate.received_at)

    def _settlement(self, settlement: Settlement) -> str:
        day = checked_day(settlement.date)
        if not self.rulebook.sifma.is_open(day):
            return ineligible("market_closed")
        window = window_on(day, self.rulebook)
        rules = self.rulebook.on(day).term_sofr
        instrument = sampled_instrument(settlement.symbol, day, window.contracts)
        if isinstance(instrument, str) or not instrument.is_outright:
            outcome = ineligible(instrument if isinstance(instrument, str) else "other_strategy")
            self.note_left_out(settlement.symbol, outcome)
            return outcome
        if not rules.lowest_price <= settlement.price <= rules.highest_price:
            limits = f"{rules.lowest_price:g} to {rules.highest_price:g} index points"
            message = f"price {settlement.price:g} of {instrument.symbol} is outside {limits}"
            raise BadRecord("absurd_price", message)
        entry = SettlementEntry(
            day=day,
            symbol=instrument.symbol,
            price=Decimal(short_text(settlement.price)),
            high=_bound(settlement.high),
            low=_bound(settlement.low),
        )
        return self._once_known(entry, window.end, settlement.received_at)

    def _once_known(self, entry: Entry, release: int, received_at: Stamp | None) -> str:
        """Journals an entry to take effect at its release time, or on arrival if that is later."""
        received = 0 if received_at is None else parse_instant(received_at)
        self.check_not_ahead(max(release, received))
        # The entry is dated 1 ns before its release, so that a step scheduled for the release time can use
        # it.
        self.journal(entry, max(release - 1, received, self.arrival))
        return USED


def _bound(given: object) -> Decimal | None:
    """A high or a low. One that is no price becomes 0, so that `fixing` leaves it out with a notice."""
    if given is None or given == "":
        return None
    try:
        price = float(str(given))
    except ValueError:
        return Decimal(0)
    return Decimal(short_text(price)) if 0 < price <= 1000 else Decimal(0)
