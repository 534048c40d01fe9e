"""This package holds the estimators, which turn counts into values."""
