"""A lineage's rates without a known ancestor, from two sister species and an outgroup."""
