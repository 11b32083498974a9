"""The life cycle that takes every family of benchmarks from journal entries to fixings."""
