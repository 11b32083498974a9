"""Checks a file of fixings as a subscriber received them, with nothing but public keys."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import NamedTuple

from ratefix.calendars import ONE_DAY
from ratefix.errors import BadRecord, quoted
from ratefix.events.codec import VersionedReader
from ratefix.events.outputs import Fixing
from ratefix.events.seal import is_intact
from ratefix_services.audit.period import publication_day
from ratefix_services.audit.trust import trusted_signer
from ratefix_services.files.formats.source import Source, as_stream

# Kafka's default limit on a message.
_MAX_RECORD_BYTES = 1024 * 1024
_read_fixing = VersionedReader[Fixing](Fixing, _MAX_RECORD_BYTES).read


class _Link(NamedTuple):
    """What is kept of a record. Links sort in the order of publication."""

    published_at: str
    line: int
    name: str
    day: str
    revision: int
    hash: str
    previous: str | None


@dataclass
class Received:
    """What a file was found to hold. Days are publication days, as ISO text.

    `signed` counts the records by key, with no `repeats`. `last_days` has each benchmark's last day, and
    `joined_days` the day from which a chain is there, if its beginning is not.
    """

    signed: Counter[str] = field(default_factory=Counter)
    repeats: int = 0
    first_days: dict[str, str] = field(default_factory=dict)
    joined_days: dict[str, str] = field(default_factory=dict)
    last_days: dict[str, str] = field(default_factory=dict)


def check_received(source: Source, trusted: Collection[str]) -> Received:
    """Takes the records in any order. Raises RatefixError, which names the file and the line at fault."""
    found = Received()
    # Each benchmark's records, under the hash that they follow.
    chains: dict[str, dict[str | None, _Link]] = defaultdict(dict)
    for line, raw in _lines(source):
        fixing = _fixing_in(source, line, raw)
        name = f"{quoted(fixing.benchmark)} for {fixing.date}"
        try:
            signer = trusted_signer(raw, trusted)
        except BadRecord as error:
            hint = "" if is_intact(raw) else ", or was not saved byte for byte as it was received"
            raise source.failure(f"{name} {error}{hint}", line) from None
        link = _Link(
            fixing.published_at,
            line,
            name,
            publication_day(fixing),
            fixing.revision,
            fixing.hash,
            fixing.previous,
        )
        rival = chains[fixing.benchmark].setdefault(link.previous, link)
        if rival is link:
            found.signed[signer] += 1
        elif rival.hash == link.hash:
            found.repeats += 1
        else:
            raise source.failure(f"the chain forks: {name} takes the same place as line {rival.line}", line)
    if not chains:
        raise source.failure("there is no fixing to verify")
    for benchmark, chain in chains.items():
        first = _only_start(source, chain.values())
        found.first_days[benchmark] = min(link.day for link in chain.values())
        found.last_days[benchmark] = max(link.day for link in chain.values())
        if first.previous is not None:
            found.joined_days[benchmark] = _first_whole_day(first)
    return found


def _lines(source: Source) -> Iterator[tuple[int, bytes]]:
    source.as_utf8()
    # A longer line is cut just past the limit, where the reader refuses it.
    read_line = partial(as_stream(source.chunks()).readline, _MAX_RECORD_BYTES + 1)
    for number, line in enumerate(iter(read_line, b""), 1):
        if raw := line.strip():
            yield number, raw


def _fixing_in(source: Source, line: int, raw: bytes) -> Fixing:
    try:
        return _read_fixing(raw)
    except BadRecord as error:
        raise source.failure(f"expected one fixing a line, as it was published: {error}", line) from None


def _only_start(source: Source, links: Collection[_Link]) -> _Link:
    """A chain with no fork is whole if just one of its records follows none of the others."""
    hashes = {link.hash for link in links}
    starts = [link for link in links if link.previous not in hashes]
    first, *others = sorted(starts, key=lambda link: (link.previous is not None, link))
    if others:
        after_gap = others[0]
        raise source.failure(
            f"the chain has a gap: the record before {after_gap.name} is missing", after_gap.line
        )
    return first


def _first_whole_day(first: _Link) -> str:
    """A revision, or a fixing that was held, may come after the record of the day on which it went out."""
    went_out = first.published_at[:10]
    if first.revision == 0 and went_out <= first.day:
        return first.day
    return str(date.fromisoformat(went_out) + ONE_DAY)
