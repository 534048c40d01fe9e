"""The default estimator: a network that is fitted on passages left out of the counts."""
