"""Simulated markets, drawn from a seed."""
