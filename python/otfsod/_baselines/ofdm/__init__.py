"""A CP-OFDM link, for sweeps."""
