"""This package runs the jobs: it holds runners, progress, checkpoints and the output folder."""
