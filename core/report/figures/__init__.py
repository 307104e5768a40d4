"""The figures. Only `catalog` is free of matplotlib, so that a page never waits for it."""
