"""From the bytes of a file to clean text: open, decompress, unpack, decode. It knows no format."""
