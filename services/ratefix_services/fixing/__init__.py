"""The fixing service: the journal in, fixings and notices out."""
