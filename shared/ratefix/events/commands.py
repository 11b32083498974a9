"""Operators' commands, and their Ed25519 signatures."""

import base64
import datetime
from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Literal

import msgspec
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from msgspec import Meta, Struct

from ratefix.errors import BadRecord
from ratefix.events.inputs import Name, Stamp

Action = Literal["approve", "carry", "exclude", "lift", "override", "restate", "skip", "withdraw"]

_PURPOSE = b"ratefix command 1\n"


class Signature(Struct, frozen=True):
    """The signer's public key and the signature, both in base64."""

    key: Name
    signature: Name


class Command(Struct, tag="command"):
    """An operator's decision on the fixings of `benchmarks` for `date`.

    The action `override` needs `value`, and the action `exclude` needs `input`.
    """

    id: Name
    ts: Stamp
    action: Action
    benchmarks: Annotated[list[Name], Meta(min_length=1, max_length=500)]
    date: datetime.date
    reason: Annotated[str, Meta(pattern=r"\S", max_length=1000)]
    value: Decimal | None = None
    input: Name | None = None
    signatures: Annotated[list[Signature], Meta(max_length=10)] = []
    format: Literal[1] = 1


def _signed_bytes(command: Command) -> bytes:
    fields = msgspec.to_builtins(command)
    del fields["signatures"]
    return _PURPOSE + msgspec.json.encode(fields, order="sorted")


def public_text(key: Ed25519PrivateKey) -> str:
    return base64.b64encode(key.public_key().public_bytes_raw()).decode()


def parse_public(text: str) -> Ed25519PublicKey:
    """Reads a public key from base64.

    Raises ValueError for any spelling but the canonical one, so that keys can be compared as text.
    """
    raw = base64.b64decode(text, validate=True)
    if base64.b64encode(raw).decode() != text:
        raise ValueError("not canonical base64")
    return Ed25519PublicKey.from_public_bytes(raw)


def sign(command: Command, key: Ed25519PrivateKey) -> Command:
    """Returns a copy of the command signed with `key`, in place of any earlier signature by that key."""
    signature = Signature(public_text(key), base64.b64encode(key.sign(_signed_bytes(command))).decode())
    others = [other for other in command.signatures if other.key != signature.key]
    return msgspec.structs.replace(command, signatures=[*others, signature])


class Authority(Struct, frozen=True):
    """Each operator's public key by name, and how many of them must sign a command."""

    operators: Mapping[str, str] = {}
    required: int = 1

    def signers(self, command: Command) -> list[str]:
        """Verifies a command's signatures, and returns the names of the operators who signed.

        Raises BadRecord if any signature is bad or from an unknown key, or if fewer than `required` operators
        signed.
        """
        if not command.signatures:
            raise BadRecord("unsigned", f"command {command.id!r} is not signed")
        names = {key: name for name, key in self.operators.items()}
        for signed in command.signatures:
            if signed.key not in names:
                raise BadRecord("unknown_operator", f"command {command.id!r} is signed with an unknown key")
            try:
                parse_public(signed.key).verify(base64.b64decode(signed.signature), _signed_bytes(command))
            except (InvalidSignature, ValueError):
                message = f"the signature of {names[signed.key]} does not fit command {command.id!r}"
                raise BadRecord("bad_signature", message) from None
        signers = sorted({names[signed.key] for signed in command.signatures})
        if len(signers) < self.required:
            raise BadRecord("too_few_signatures", f"command {command.id!r} needs {self.required} operators")
        return signers
