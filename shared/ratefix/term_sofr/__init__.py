"""CME Term SOFR: sampling, price selection, the step curve and the four rates."""
