"""Ed25519 signatures on sealed records. docs/topics.md specifies the signed bytes."""

import base64
import re

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ratefix.errors import BadRecord
from ratefix.events.commands import parse_public, public_text
from ratefix.events.seal import is_intact

# The signed bytes begin with their purpose, so that a signature on one kind of record is good for no other.
FIXING = b"ratefix fixing 1\n"
ARCHIVE_HEAD = b"ratefix archive 1\n"

# Nothing but the hash may follow the signature, and the signature has one spelling. Otherwise anyone could
# add a second `value`, which a JSON parser would prefer, or give the record another hash.
_ENDING = re.compile(
    rb',"signer":"(?P<signer>[A-Za-z0-9+/]{43}=)"'
    rb'(?P<unsigned>,"signature":"(?P<signature>[A-Za-z0-9+/]{85}[AQgw]==)","hash":"[0-9a-f]{64}"})'
)


class Signer:
    """Holds a private key, and shows only the `public` one."""

    def __init__(self, key: Ed25519PrivateKey) -> None:
        self._key = key
        self.public = public_text(key)

    def sign(self, purpose: bytes, body: bytes) -> bytes:
        """Adds `signer` and `signature` to a JSON object that is not yet closed."""
        signed = b'%b,"signer":"%b"' % (body, self.public.encode())
        return b'%b,"signature":"%b"' % (signed, base64.b64encode(self._key.sign(purpose + signed)))


def signer_of(raw: bytes, purpose: bytes) -> str:
    """The public key that signed a record. The caller decides whether to trust it.

    Raises BadRecord, with words that can follow the record's name, if it is altered or unsigned.
    """
    if not is_intact(raw):
        raise BadRecord("bad_signature", "has been altered")
    start = raw.rfind(b',"signer":"')
    if start < 0:
        raise BadRecord("unsigned", "is not signed")
    ending = _ENDING.fullmatch(raw, start)
    if ending is None or not _fits(ending, purpose + raw[: ending.start("unsigned")]):
        raise BadRecord("bad_signature", "has been altered: its signature does not fit")
    return ending["signer"].decode()


def _fits(ending: re.Match[bytes], signed: bytes) -> bool:
    try:
        parse_public(ending["signer"].decode()).verify(base64.b64decode(ending["signature"]), signed)
    except (InvalidSignature, ValueError):
        return False
    return True
