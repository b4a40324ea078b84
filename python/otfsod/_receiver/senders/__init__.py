"""Bursts that overlap: successive interference cancellation."""
