"""Sorted records, Parquet shards, and the manifest of a model folder."""
