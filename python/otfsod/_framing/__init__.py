"""From bytes to symbols and back: packets, frame headers and error correction."""
