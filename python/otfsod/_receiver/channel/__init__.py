"""Estimating and tracking the channel of a burst."""
