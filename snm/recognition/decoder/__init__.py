"""This package decodes sounds into words, as FLaVoR's second layer does (Demuynck et al. 2003)."""
