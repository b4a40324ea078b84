"""Why much or all was lost."""
