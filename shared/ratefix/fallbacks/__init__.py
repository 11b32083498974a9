"""The USD IBOR cash fallbacks."""
