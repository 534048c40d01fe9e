"""This package writes KenLM's files and does the work of its programs."""
