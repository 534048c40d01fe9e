"""The estimators, which turn counts into values."""
