"""Rates for a caller's own periods and days, outside the pipeline. `ratefix.api` is built on these."""
