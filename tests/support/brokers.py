"""Three Apache Kafka nodes on loopback, each both a broker and a KRaft controller."""

from concurrent.futures import ThreadPoolExecutor

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from ratefix_services.local import jars
from ratefix_services.local.broker import HOST, LocalKafka, free_port, new_cluster_id
from tests.support.tools import eventually

NODES = (1, 2, 3)
# A test's broker carries little and lives briefly, so a quick start matters more than peak speed.
QUICK_JVM = (
    "-Xms256m",
    "-Xmx384m",
    "-XX:TieredStopAtLevel=1",
    "-XX:-UsePerfData",
    "-XX:+UnlockDiagnosticVMOptions",
    "-XX:-BytecodeVerificationRemote",
)
# Replicas for ratefix's own topics are left to ratefix: the brokers' defaults stay at one.
_THREE_NODES = {
    "offsets.topic.replication.factor": "3",
    "transaction.state.log.replication.factor": "3",
    "transaction.state.log.min.isr": "2",
    "transaction.state.log.num.partitions": "3",
    "broker.session.timeout.ms": "3000",
    "replica.lag.time.max.ms": "6000",
    "replica.fetch.backoff.ms": "200",
    "leader.imbalance.check.interval.seconds": "20",
    "num.network.threads": "1",
    "num.io.threads": "2",
    "background.threads": "2",
    "log.cleaner.dedupe.buffer.size": str(8 * 1024 * 1024),
    "log.index.size.max.bytes": str(256 * 1024),
}


class Brokers:
    """A cluster that `Cluster` takes in place of one broker. `nodes` has each `LocalKafka` by its id."""

    def __init__(self, directory):
        self.directory = directory
        ports = set()
        while len(ports) < 2 * len(NODES):
            ports.add(free_port())
        controllers = {node: f"{HOST}:{ports.pop()}" for node in NODES}
        voters = ",".join(f"{node}@{address}" for node, address in controllers.items())
        cluster_id, self.nodes = new_cluster_id(), {}
        for node, port in zip(NODES, ports, strict=True):
            properties = _THREE_NODES | {
                "node.id": str(node),
                "listeners": f"CLIENT://{HOST}:{port},CONTROLLER://{controllers[node]}",
                "controller.quorum.voters": voters,
            }
            self.nodes[node] = LocalKafka(directory / str(node), port, properties, cluster_id, QUICK_JVM)
        self.bootstrap = ",".join(node.bootstrap for node in self.nodes.values())
        # No node listens before there is a quorum, so they start side by side. A child ends with the thread
        # that started it, so these threads last as long as the cluster.
        self._starters = ThreadPoolExecutor(len(NODES))

    def __enter__(self):
        # Fetches the jars once, if they are missing, instead of once for each node.
        jars.classpath(jars.kafka_pom())
        try:
            self.start(*NODES)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill(*NODES)
        self._starters.shutdown()

    def start(self, *nodes):
        """Returns when all three are in the cluster and every replica is in sync."""
        starts = [self._starters.submit(self.nodes[node].start) for node in nodes]
        if errors := [error for start in starts if (error := start.exception())]:
            raise errors[0]
        eventually(lambda: all(map(self._sees_all_in_sync, NODES)), 120, "every replica being in sync")

    def kill(self, *nodes):
        for node in nodes:
            if process := self.nodes[node].process:
                process.kill()
        for node in nodes:
            self.nodes[node].stop()

    def partitions(self):
        """The `leader`, `replicas` and `isrs` of each (topic, partition)."""
        return _partitions(eventually(lambda: _metadata(self.bootstrap), what="an answer from Kafka"))

    def _sees_all_in_sync(self, node):
        found = _metadata(self.nodes[node].bootstrap)
        return (
            found is not None
            and len(found.brokers) == len(NODES)
            and all(len(each.isrs) == len(each.replicas) for each in _partitions(found).values())
        )


def _metadata(bootstrap):
    admin = AdminClient({"bootstrap.servers": bootstrap, "log_level": 0})
    try:
        return admin.list_topics(timeout=2)
    except KafkaException:
        return None


def _partitions(metadata):
    return {
        (name, number): partition
        for name, topic in metadata.topics.items()
        for number, partition in topic.partitions.items()
    }
