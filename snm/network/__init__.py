"""The default estimator's network and its inputs, which fitting and scoring share."""
