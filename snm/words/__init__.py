"""This package finds each word's burstiness, its classes and its neighbours in meaning."""
