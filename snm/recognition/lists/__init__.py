"""This package rescores and reranks n-best lists, tunes their weights and counts word errors."""
