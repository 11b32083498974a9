"""Reads files as input records, and writes tables of results."""
