"""What drives the state machines: Kafka, or one process with no broker."""
