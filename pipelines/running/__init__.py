"""What surrounds the jobs: runners, progress, checkpoints and the output folder."""
