"""The futures service: ticks in, interval summaries out."""
