"""These are the word ids that every vocabulary shares."""

UNKNOWN, BEGIN, END = 0, 1, 2
MARKS = ("<unk>", "<s>", "</s>")

DOCUMENT_END = 0xFFFFFFFF
"""This id ends a document in a stream of ids. It is not a word, and is never predicted."""

NO_TAG = 0
