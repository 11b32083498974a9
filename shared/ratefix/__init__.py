"""Benchmark fixings by their published methodologies. Pure: no broker, no clock, no files."""
