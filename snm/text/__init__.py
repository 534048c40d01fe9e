"""Reading corpora, the vocabulary, and blocks of word ids."""
