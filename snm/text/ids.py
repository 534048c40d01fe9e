"""The word ids that every vocabulary shares."""

UNKNOWN, BEGIN, END = 0, 1, 2
MARKS = ("<unk>", "<s>", "</s>")

DOCUMENT_END = 0xFFFFFFFF
"""Stands between sentences in a stream of ids. It is no word, and is never predicted."""

NO_TAG = 0
