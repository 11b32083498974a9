"""Proof of every digit: verification, archives, explanations and monthly reports."""
