"""Metrics and health, for Prometheus and for whatever restarts a service."""
