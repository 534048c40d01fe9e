"""`python -m snm_pipelines` is the `snm` command."""

from snm_pipelines.cli import main

main()
