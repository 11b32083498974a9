from tests.kafka.conftest import broker, java, start_cluster

__all__ = ["broker", "java", "start_cluster"]
