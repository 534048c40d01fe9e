"""The paper's estimator: hashed meta-features, fitted by leaving one event out at a time."""
