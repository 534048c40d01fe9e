"""This package holds sorted records, Parquet shards, and the manifest of a model folder."""
