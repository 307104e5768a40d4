"""The readers of the file formats, a module or a few for each."""
