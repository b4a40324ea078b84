"""The samples: their history, their correction, and what decoded frames leave of them."""
