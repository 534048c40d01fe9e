"""Cutting a model to size."""
