"""Propagation: models that give paths, and the emulator that applies them to samples."""
