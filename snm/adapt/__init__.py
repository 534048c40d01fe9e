"""Putting models to work: mixing, new words, rescoring and reranking."""
