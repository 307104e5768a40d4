"""From the bytes of a file to clean text, and the tools that the readers cut it up with."""
