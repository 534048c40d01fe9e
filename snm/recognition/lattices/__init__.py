"""This package reads and writes lattices, and searches them with a model."""
