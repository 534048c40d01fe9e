"""These are the limits that snm enforces. docs/text.md lists them for users."""

WORD_BYTES = 1 << 16
RECORD_BYTES = 1 << 26
"""This bounds one line of a JSON Lines file, which is parsed whole."""

ORDER = 20
SKIP = 64
FEATURE_TYPES = 255
ACTIVE_FEATURES = 4096
"""This bounds the features that are active for one token, apart from the cache."""

REACH = 4096
"""Cache and cross-sentence features see this many tokens back, sentence marks included."""

WORD_BITS = 26
VOCABULARY = 1 << WORD_BITS
TOKENS = 1 << (64 - WORD_BITS)
"""A training event is named by 64 bits, which hold its place in the corpus and its target."""
