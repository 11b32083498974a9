"""Apache Kafka as one KRaft node that listens on loopback only."""

import base64
import socket
import subprocess
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from ratefix.errors import RatefixError
from ratefix_services.local import jars
from ratefix_services.local.children import spawn, stop_all

HOST = "127.0.0.1"
_START_SECONDS = 90
_JAVA = ("java", "-Xmx1g", "-XX:+UseSerialGC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn")
_ONE_NODE = {
    "process.roles": "broker,controller",
    "node.id": "1",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "CLIENT",
    "listener.security.protocol.map": "CLIENT:PLAINTEXT,CONTROLLER:PLAINTEXT",
    "auto.create.topics.enable": "false",
    "offsets.topic.replication.factor": "1",
    "offsets.topic.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "transaction.state.log.num.partitions": "1",
    "share.coordinator.state.topic.replication.factor": "1",
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": "2000",
    "group.initial.rebalance.delay.ms": "0",
    "group.min.session.timeout.ms": "1000",
    "broker.session.timeout.ms": "4000",
    "broker.heartbeat.interval.ms": "500",
    "log.cleaner.dedupe.buffer.size": str(32 * 1024 * 1024),
    "log.cleaner.backoff.ms": "2000",
}


def free_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        port: int = probe.getsockname()[1]
        return port


def new_cluster_id() -> str:
    return base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")


class LocalKafka:
    """Runs a Kafka broker as a child process. Its data stays in `directory`, so it survives a restart.

    The nodes of one cluster need the same `cluster_id`. `java_options` override the JVM's defaults here.
    """

    def __init__(
        self,
        directory: Path,
        port: int,
        properties: Mapping[str, str] | None = None,
        cluster_id: str | None = None,
        java_options: Sequence[str] = (),
    ) -> None:
        self.directory = directory.resolve()
        self.port = port
        self.bootstrap = f"{HOST}:{port}"
        self.process: subprocess.Popen[bytes] | None = None
        self._properties = dict(properties or {})
        self._cluster_id = cluster_id or new_cluster_id()
        self._java_options = java_options
        self._log = self.directory / "kafka.log"

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        java = [*_JAVA, *self._java_options, "-cp", jars.classpath(jars.kafka_pom())]
        if self._listening():
            raise RatefixError(f"port {self.port} is in use: give another with --port")
        config = self._write_config()
        with self._log.open("ab") as log:
            if not (self.directory / "data" / "meta.properties").exists():
                command = [
                    *java,
                    "kafka.tools.StorageTool",
                    "format",
                    f"--cluster-id={self._cluster_id}",
                    "-c",
                    config,
                ]
                if subprocess.run(command, stdout=log, stderr=log, check=False).returncode:
                    raise self.failure("could not format its storage")
            self.process = spawn([*java, "kafka.Kafka", config], stdout=log, stderr=log)
        deadline = time.monotonic() + _START_SECONDS
        while not self._listening():
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise self.failure("did not start")
            time.sleep(0.1)

    def stop(self) -> None:
        if self.process:
            stop_all([self.process], 15)
            self.process = None

    def failure(self, what: str) -> RatefixError:
        ending = self._log.read_text(errors="replace").splitlines()[-8:]
        return RatefixError("\n".join([f"Kafka {what}. The end of {self._log}:", *ending]))

    def _write_config(self) -> str:
        controller = f"{HOST}:{free_port()}"
        properties = {
            **_ONE_NODE,
            "listeners": f"CLIENT://{self.bootstrap},CONTROLLER://{controller}",
            "advertised.listeners": f"CLIENT://{self.bootstrap}",
            "controller.quorum.voters": f"1@{controller}",
            "log.dirs": (self.directory / "data").as_posix(),
            **self._properties,
        }
        self.directory.mkdir(parents=True, exist_ok=True)
        config = self.directory / "server.properties"
        config.write_text("".join(f"{name}={_escaped(value)}\n" for name, value in properties.items()))
        return str(config)

    def _listening(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0


def _escaped(value: str) -> str:
    """Escapes all but printable ASCII in a property's value, as Java reads a properties file as Latin-1."""
    units = memoryview(value.encode("utf-16")[2:]).cast("H")
    return "".join(
        chr(unit) if 32 <= unit < 127 and unit != ord("\\") else f"\\u{unit:04x}" for unit in units
    )
