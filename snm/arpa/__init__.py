"""This package reads, checks and writes ARPA files."""
