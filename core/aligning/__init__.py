"""Copies that come without an alignment are aligned to their consensus, and then counted."""
