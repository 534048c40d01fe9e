"""This package decodes, rescores and reranks a speech recognizer's output."""
