"""Why nothing decoded."""
