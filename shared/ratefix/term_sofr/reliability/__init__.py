"""The checks that stand beside those of Term SOFR §7.1. They look at the inputs, and change no digit."""
