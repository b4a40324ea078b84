"""The methods that ours are compared with. They are plain NumPy, and no radio uses them."""
