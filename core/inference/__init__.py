"""From counts to fitted, tested and checked models."""
