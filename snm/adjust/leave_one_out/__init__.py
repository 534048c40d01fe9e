"""The paper's estimator fits hashed meta-features by leaving one event out at a time."""
