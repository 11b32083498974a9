"""A Faust app that reads committed records only, with the TLS and SASL settings of every other client."""

import ssl
from typing import Any, cast

import faust
from faust.transport.drivers import aiokafka as driver
from faust.types import TP
from faust.web.base import BlueprintManager

from ratefix_services.runtime.clients import MAX_MESSAGE_BYTES, connection
from ratefix_services.runtime.layout import BOARD_ID
from ratefix_services.settings import BadSettings, Settings

_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")


class _Thread(driver.AIOKafkaConsumerThread):
    """A consumer thread that reads committed records only."""

    def _create_worker_consumer(self, transport: driver.Transport) -> Any:
        # Faust asks for read_committed only when it uses its own transactions, which can duplicate records
        # and crash. So we claim to be in a transaction just while the consumer is created.
        was, self.consumer.in_transaction = self.consumer.in_transaction, True
        try:
            return super()._create_worker_consumer(transport)
        finally:
            self.consumer.in_transaction = was


class _Consumer(driver.Consumer):
    """A consumer that commits past gaps in the offsets.

    Faust commits only unbroken runs of offsets, and transaction markers break every run. Here one agent reads
    each topic in order, so everything before the last acknowledged record is done.
    """

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    def _new_offset(self, tp: TP) -> int | None:
        last = max(self._acked[tp], default=None)
        self._acked[tp].clear()
        self._acked_index[tp].clear()
        return None if last is None else last + 1

    async def _add_gap(self, tp: TP, offset_from: int, offset_to: int) -> None:
        """Does nothing, as `_new_offset` has no need to know where the gaps are."""


class _Transport(driver.Transport):
    Consumer = _Consumer


class _App(faust.App):
    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker_consumer, self)


def credentials(settings: Settings) -> faust.auth.Credentials | None:
    """Translates librdkafka's TLS and SASL settings into Faust credentials. Returns None for plaintext."""
    given = connection(settings)
    protocol, context = str(given.get("security.protocol", "plaintext")).upper(), None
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
        raise BadSettings(f"the board's kafka.sasl.mechanism must be one of {', '.join(_MECHANISMS)}")
    username, password = str(given.get("sasl.username")), str(given.get("sasl.password"))
    return faust.SASLCredentials(
        username=username, password=password, ssl_context=context, mechanism=mechanism
    )


def make_app(settings: Settings, port: int, scratch: str) -> faust.App:
    app = _App(
        BOARD_ID,
        broker=[f"kafka://{server.strip()}" for server in settings.servers.split(",")],
        broker_credentials=credentials(settings),
        broker_session_timeout=settings.session_seconds,
        broker_heartbeat_interval=min(settings.session_seconds / 4, 1),
        broker_commit_interval=settings.commit_seconds,
        broker_max_poll_records=2000,
        consumer_max_fetch_size=MAX_MESSAGE_BYTES,
        producer_max_request_size=MAX_MESSAGE_BYTES,
        producer_linger=0.02,
        store="memory://",
        datadir=scratch,
        table_standby_replicas=0,
        topic_partitions=1,
        topic_allow_declare=False,
        topic_disable_leader=True,
        stream_wait_empty=False,
        web_bind=settings.http_host,
        web_port=port,
    )
    # With Faust's default buffer of 100 messages, a burst of fixings waits 0.1 seconds for every hundred.
    cast(Any, app.producer).buffer.max_messages = 20_000
    # Faust's own pages would show its tables and internals.
    app.web.blueprints = BlueprintManager([])
    return app
