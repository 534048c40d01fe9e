"""The ways to compute probabilities of word ids. A `LanguageModel` holds one."""
