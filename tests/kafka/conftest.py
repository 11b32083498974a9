import pytest

from ratefix_services.local import jars
from ratefix_services.local.broker import LocalKafka, free_port
from tests.support.brokers import QUICK_JVM
from tests.support.cluster import Cluster
from tests.support.tools import unavailable


@pytest.fixture(scope="session")
def java():
    if missing := jars.missing_tools(jars.kafka_pom()):
        unavailable(f"Kafka needs Java and Maven; not found: {', '.join(missing)}")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JDK_JAVA_OPTIONS", " ".join(QUICK_JVM))
        yield


@pytest.fixture(scope="session")
def broker(java, tmp_path_factory):
    with LocalKafka(tmp_path_factory.mktemp("kafka"), free_port()) as running:
        yield running


@pytest.fixture
def start_cluster(broker, tmp_path):
    started = []

    def start(**settings):
        started.append(Cluster(broker, tmp_path, **settings))
        return started[-1]

    yield start
    for cluster in started:
        cluster.close()
