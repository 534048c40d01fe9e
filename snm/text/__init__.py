"""This package reads corpora, builds the vocabulary, and stores blocks of word ids."""
