"""Calculates fixings from files. The command line and the Python API are both built on it."""
