"""How a process tells Kafka which release it runs, so that `ratefix status` can show it.

The version travels beside the records and never inside one, so earlier releases read on as before. A member
of a consumer group adds it to its client id, which the broker lists for as long as the process lives. The
clock is in no group, so it puts the version in a header of its records in the status topic.
"""

from confluent_kafka import Message

from ratefix import __version__
from ratefix_services.runtime import clients
from ratefix_services.settings import Settings

_MARKER = "-ratefix-version-"
_HEADER = "ratefix-version"


def client_id_with_version(settings: Settings) -> str:
    """The usual client id, which the user may have set, with this release's version at its end."""
    return f"{clients.connection(settings)['client.id']}{_MARKER}{__version__}"


def version_in_client_id(client_id: str) -> str | None:
    """None for a process of a release before 0.3.0."""
    _, marker, version = client_id.rpartition(_MARKER)
    return version if marker else None


def version_headers() -> dict[str, str | bytes | None]:
    return {_HEADER: __version__}


def version_in_headers(message: Message) -> str | None:
    """None for a record that a release before 0.3.0 wrote."""
    version = dict(message.headers() or []).get(_HEADER)
    return version.decode(errors="replace") if isinstance(version, bytes) else None
