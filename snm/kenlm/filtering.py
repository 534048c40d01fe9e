"""Keep the n-grams of an ARPA file whose words are listed, as `filter single` does.

Their lines are copied as they are, so the model no longer sums to one.
"""

from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from snm.arpa import lines as arpa_text
from snm.arpa.sections import Lines, Sections
from snm.arpa.splitter import hash_words, in_threads, split_fields
from snm.kenlm.probing import UNLISTED, Tables


def filter_arpa(path: str, words: Sequence[bytes], file: BinaryIO) -> None:
    """Write the filtered model to a seekable `file`. A word in angle brackets counts as listed."""
    arpa, distinct = Sections(path), list(set(words))
    listed = Tables([len(distinct)])
    listed.add_words(hash_words(distinct))

    def sift(lines: Lines) -> tuple[Sequence[bool], memoryview]:
        fields, text = split_fields(lines), np.frombuffer(lines.text, np.uint8)
        first, last = text[fields.words[..., 0]], text[fields.words[..., 1] - 1]
        is_mark = (first == ord("<")) & (last == ord(">"))
        is_kept = (is_mark | (listed.find_words(fields.hashes) != UNLISTED)).all(axis=1)
        lengths = np.diff(fields.spans[is_kept].ravel(), prepend=0, append=len(text))
        return is_kept, text[np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)].data

    start, counts = file.tell(), []
    room = file.write(arpa_text.header(arpa.counts))
    for order in range(1, len(arpa.counts) + 1):
        file.write(arpa_text.section(order))
        found = kept = 0
        for is_kept, text in in_threads(sift, arpa.read(order)):
            found, kept = found + len(is_kept), kept + int(np.count_nonzero(is_kept))
            file.write(text)
        arpa.check_count(order, found)
        counts.append(kept)
    arpa.finish()
    file.write(arpa_text.FOOTER)
    file.seek(start)
    file.write(arpa_text.header(counts).ljust(room, b"\n"))
