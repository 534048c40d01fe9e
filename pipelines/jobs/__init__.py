"""Each module holds one Beam job. Each transform maps one manifest to the next."""
