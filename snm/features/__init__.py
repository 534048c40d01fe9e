"""This package defines the feature types, and extracts their features from text."""

from typing import TypeAlias

from snm.features.class_gram import ClassGram
from snm.features.corpus_ngram import CorpusNGram
from snm.features.ngram import NGram
from snm.features.sentence_skip import SentenceSkip
from snm.features.skip_gram import SkipGram
from snm.features.tagged_ngram import TaggedNGram

AnyFeatureType: TypeAlias = NGram | SkipGram | SentenceSkip | TaggedNGram | CorpusNGram | ClassGram
"""These are the types that a manifest may name. Register a new one here."""
