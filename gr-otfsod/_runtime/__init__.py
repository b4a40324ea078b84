"""What a Python block needs to be fast and safe, written once for all of them."""
