"""The repo service: trades in, day summaries out."""
