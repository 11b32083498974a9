"""Signing keys, as `ratefix operate keygen` writes them."""

from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from ratefix.events.commands import public_text
from tests.support.records import operator_key

OLD, NEW, STRANGER = (public_text(operator_key(name)) for name in ("old", "new", "stranger"))


def key_file(folder, name):
    path = folder / f"{name}.key"
    path.write_bytes(operator_key(name).private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    return path


def secret_of(path):
    """The line of a key's file that must appear nowhere else."""
    return path.read_text().splitlines()[1]
