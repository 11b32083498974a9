"""The services, their runtimes and the command line."""

from ratefix import aliases

aliases.install()
