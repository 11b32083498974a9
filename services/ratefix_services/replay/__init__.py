"""Replays: records in any order become a timeline, which the embedded runner or Kafka then takes."""
