"""A hybrid model keeps frequent words whole, and splits all other words into pieces."""
