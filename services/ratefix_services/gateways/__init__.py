"""Brings live feeds, and the records of files, to the input topics on Kafka."""
