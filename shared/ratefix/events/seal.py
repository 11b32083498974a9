"""Hash chains. A sealed record ends with the SHA-256 of its own bytes, which hold the hash before it."""

from hashlib import sha256

_FIELD = b',"hash":"'
_UNSEALED_END = b',"hash":""}'


def seal(encoded: bytes) -> tuple[bytes, str]:
    """Fills in the empty `hash` that ends a JSON object. It covers all the bytes before that field."""
    body = encoded[: -len(_UNSEALED_END)]
    digest = sha256(body).hexdigest()
    return b'%b%b%b"}' % (body, _FIELD, digest.encode()), digest


def is_intact(raw: bytes) -> bool:
    body, field, _ = raw.rpartition(_FIELD)
    return bool(field) and seal(body + _UNSEALED_END)[0] == raw
