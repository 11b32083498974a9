"""Benchmark fixings by their published methodologies. Pure: no broker, no clock, no files."""

from ratefix import aliases

# The release. The package's metadata, the logs, the metrics and `ratefix status` all take it from here.
__version__ = "0.3.0"

aliases.install()
