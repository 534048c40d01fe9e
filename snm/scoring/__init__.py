"""Probabilities of text under a stored model."""
