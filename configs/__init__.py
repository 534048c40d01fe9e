"""The presets that `--config NAME` finds."""
