"""This package holds the default estimator's network and its inputs, for fitting and scoring."""
