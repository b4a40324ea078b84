"""GNU Radio blocks for otfsod."""
