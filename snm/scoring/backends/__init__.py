"""Backends compute the probabilities of word ids. Each `LanguageModel` holds one."""
