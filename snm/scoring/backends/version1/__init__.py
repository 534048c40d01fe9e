"""What it takes to score the cache of a model of format version 1."""
