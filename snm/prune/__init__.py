"""This package prunes a model to a size, a threshold or count cut-offs."""
