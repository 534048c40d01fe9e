"""What surrounds the jobs: runners, storage, progress, checkpoints and the output folder."""
