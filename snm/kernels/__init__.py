"""This package holds what every compiled inner loop is built from."""
