"""This package scores the cache of a model of format version 1."""
