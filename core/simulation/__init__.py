"""Sequences with a known history. Shares no numerics with the likelihood: each checks the other."""
