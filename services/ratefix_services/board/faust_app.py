"""The board's Faust app, which runs agents and web views and makes no connection to Kafka of its own."""

import ssl

import faust
from faust.app import BootStrategy
from faust.auth import Credentials
from faust.transport.base import Consumer, Transport
from faust.types import TP
from faust.web.base import BlueprintManager

from ratefix_services.runtime.clients import connection
from ratefix_services.runtime.layout import BOARD_ID
from ratefix_services.settings import BadSettings, Settings

_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")


class _WithoutKafka(BootStrategy):
    enable_kafka = False


class _IdleConsumer(Consumer):
    """Faust's streams need a consumer to exist. This one is never started, and has no partitions."""

    def assignment(self) -> set[TP]:
        return set()


# The methods that are left abstract all talk to Kafka, and only a started consumer calls them.
_IdleConsumer.__abstractmethods__ = frozenset()


class _NoTransport(Transport):
    """Takes the place of Faust's Kafka driver, which an app would otherwise import even with Kafka off.

    That driver reaches far into aiokafka, and does not load with aiokafka 0.15.
    """

    driver_version = "none"
    Consumer = _IdleConsumer


class _App(faust.App):
    BootStrategy = _WithoutKafka


def make_app(settings: Settings, port: int, scratch: str) -> faust.App:
    app = _App(settings.on_broker(BOARD_ID), datadir=scratch, web_bind=settings.http_host, web_port=port)
    app.transport = _NoTransport([], app)
    # Faust keeps its channels shut until it is assigned partitions, which this app never is.
    app.flow_control.resume()
    # Faust's own pages would show its internals.
    app.web.blueprints = BlueprintManager([])
    return app


def credentials(settings: Settings) -> Credentials | None:
    """Translates librdkafka's TLS and SASL settings into Faust credentials. Returns None for plaintext.

    This is for a Faust app of your own. The board has no need of it, as librdkafka makes its connections.
    """
    given = connection(settings)
    protocol = str(given.get("security.protocol", "plaintext")).upper()
    context = None
    if protocol.endswith("SSL"):
        try:
            context = ssl.create_default_context(
                cafile=given.get("ssl.ca.location"), cadata=given.get("ssl.ca.pem")
            )
            if certificate := given.get("ssl.certificate.location"):
                context.load_cert_chain(
                    certificate, given.get("ssl.key.location"), given.get("ssl.key.password")
                )
        except OSError as error:
            raise BadSettings(f"bad Kafka TLS setting: {error}") from None
        context.check_hostname = given.get("ssl.endpoint.identification.algorithm") != "none"
    if not protocol.startswith("SASL"):
        return faust.SSLCredentials(context) if context else None
    mechanism = str(given.get("sasl.mechanism") or given.get("sasl.mechanisms")).upper()
    if mechanism not in _MECHANISMS:
        raise BadSettings(f"for Faust, kafka.sasl.mechanism must be one of {', '.join(_MECHANISMS)}")
    username = str(given.get("sasl.username"))
    password = str(given.get("sasl.password"))
    return faust.SASLCredentials(
        username=username, password=password, ssl_context=context, mechanism=mechanism
    )
