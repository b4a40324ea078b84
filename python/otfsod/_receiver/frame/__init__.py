"""Decoding one data frame, with as much effort as it needs."""
