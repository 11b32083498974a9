"""Checks that fixings, and an archive's head, were signed with keys that the user trusts."""

from collections import Counter
from collections.abc import Collection

from ratefix.errors import BadRecord
from ratefix.events import topics
from ratefix.events.outputs import Fixing
from ratefix.events.signatures import FIXING, signer_of
from ratefix_services.audit.archive import ArchiveTrail
from ratefix_services.audit.chains import named
from ratefix_services.audit.period import Period
from ratefix_services.audit.trail import Difference, Trail


def trusted_signer(raw: bytes, trusted: Collection[str]) -> str:
    """The key that signed a fixing. Raises BadRecord, with words that can follow the fixing's name."""
    signer = signer_of(raw, FIXING)
    if signer not in trusted:
        raise BadRecord("unknown_signer", f"is signed by another key, {signer}, which is not trusted")
    return signer


def check_head(archive: ArchiveTrail, trusted: Collection[str]) -> None:
    if archive.head_signer is None:
        raise Difference("the archive's head is not signed, so lines may have been altered or removed")
    if archive.head_signer not in trusted:
        raise Difference(
            f"the archive's head is signed by another key, {archive.head_signer}, which is not trusted"
        )


def check_signatures(trail: Trail, period: Period, trusted: Collection[str]) -> Counter[str]:
    """How many of the period's fixings each key signed. Raises Difference if no trusted key signed one."""
    signed: Counter[str] = Counter()
    for record in trail.records(topics.FIXINGS):
        try:
            fixing = record.read(Fixing)
        except Difference:
            # The replay reports this record, and fails if the period misses it.
            continue
        if period.has_fixing(fixing):
            try:
                signed[trusted_signer(record.value, trusted)] += 1
            except BadRecord as error:
                raise Difference(f"{named(record)} {error}") from None
    return signed
