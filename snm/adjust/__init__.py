"""Meta-features, the weight table, and the estimators that fit it."""
