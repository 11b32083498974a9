"""The clock service: wall-clock time as records."""
