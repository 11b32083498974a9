"""Hash chains. A sealed record ends with the SHA-256 of its own bytes, which include the hash before it."""

from collections.abc import Callable
from hashlib import sha256

_FIELD = b',"hash":"'
_EMPTY_FIELD = b',"hash":""'


def seal(encoded: bytes, sign: Callable[[bytes], bytes] | None = None) -> tuple[bytes, str]:
    """Fills in the empty `hash` of a JSON object and moves it to the end.

    It covers all the bytes before it, including any signature that `sign` adds to them.
    """
    before, _, after = encoded.rpartition(_EMPTY_FIELD)
    body = before + after[:-1]
    if sign:
        body = sign(body)
    digest = sha256(body).hexdigest()
    return b'%b%b%b"}' % (body, _FIELD, digest.encode()), digest


def is_intact(raw: bytes) -> bool:
    """Checks the bytes as they were stored, so it holds for a record of any release."""
    body, field, digest = raw.rpartition(_FIELD)
    return bool(field) and digest == b'%b"}' % sha256(body).hexdigest().encode()
