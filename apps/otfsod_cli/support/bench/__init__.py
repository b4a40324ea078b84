"""The parts of `otfsod bench`, and its baselines."""
