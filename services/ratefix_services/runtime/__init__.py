"""Drives the state machines on Kafka."""
