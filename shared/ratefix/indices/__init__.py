"""The SOFR averages, the SOFR Index and the Term SOFR return indices."""
