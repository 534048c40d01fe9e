"""The default estimator is a network that is fitted on passages left out of the counts."""
