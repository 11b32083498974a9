"""Benchmark fixings by their published methodologies. Pure: no broker, no clock, no files."""

from ratefix import aliases

aliases.install()
