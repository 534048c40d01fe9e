"""This package computes the probability of text under a stored model."""
