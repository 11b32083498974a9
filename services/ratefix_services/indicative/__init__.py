"""The indicative service: running aggregates in, whole-market rates as they form out."""
