"""One module for each Beam job. Each transform maps one manifest to the next."""
