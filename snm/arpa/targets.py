"""Check what particular recognizers require of an ARPA file, beyond its form."""

from collections.abc import Sequence

import pyarrow.compute as pc

from snm import limits
from snm.errors import SnmError, did_you_mean
from snm.text.ids import MARKS
from snm.text.vocabulary import Vocabulary

TARGETS = ("kenlm", "kaldi", "pocketsphinx", "irstlm")
ANY_KENLM = "any kenlm"
"""This target is for KenLM's own formats. KenLM can be built for high orders, so they only warn."""
_NAMES = dict(zip(TARGETS, ("KenLM", "Kaldi", "PocketSphinx", "IRSTLM"), strict=True))

_Fault = tuple[str, str]
"""A fault names the target that objects, and its reason."""


def unknown_spelling(target: str | None, unk: str | None) -> str:
    if target not in (None, ANY_KENLM, *TARGETS):
        raise SnmError(f"--target {target} is not known. {did_you_mean(target, TARGETS)}")
    if unk is None:
        return "<UNK>" if target == "pocketsphinx" else "<unk>"
    is_word = unk.split() == [unk] and unk.isprintable() and len(unk.encode()) <= limits.WORD_BYTES
    if not is_word or unk.lower() in MARKS[1:]:
        raise SnmError(f"--unk {unk!r} cannot be the unknown word. Give one word, such as <UNK>.")
    known = {"pocketsphinx": ["<UNK>"], "kenlm": ["<unk>", "<UNK>"], "irstlm": ["<unk>"]}
    if unk not in known.get(target or "", [unk]):
        raise SnmError(
            f"{_NAMES[target or '']} does not know {unk} as the unknown word. Leave out --unk."
        )
    return unk


def check_order(order: int, target: str | None) -> list[str]:
    """Refuse what the target cannot load, and with no target, return warnings."""
    faults: list[_Fault] = []
    if not 2 <= order <= 6:
        faults.append(("kenlm", f"reads orders 2 to 6, not {order}. Train with another --order"))
    if order > 5:
        faults.append(("pocketsphinx", f"reads orders up to 5, not {order}. Train with --order 5"))
    if target == ANY_KENLM:
        return _judge(faults[:1], None if order > 6 else "kenlm")
    return _judge(faults, target)


def check_model(
    counts: Sequence[int], vocabulary: Vocabulary, unknown: str, target: str | None
) -> list[str]:
    def has(word: str) -> bool:
        return bool(pc.any(pc.equal(vocabulary.words[len(MARKS) :], word)).as_py())

    if has(unknown):
        raise SnmError(
            f"--unk {unknown} is already an ordinary word of this model. Choose another spelling, "
            "or pass the same --unk to `snm train`, which then counts it as the unknown word."
        )
    leave_out = "Leave it out with --vocab"
    faults: list[_Fault] = []
    if max(counts) >= 1 << 25:
        reason = f"reads under {1 << 25:,} n-grams of an order, not {max(counts):,}"
        faults.append(("pocketsphinx", f"{reason}. Use --prune-to or `snm prune`"))
    for word in filter(has, ("<eps>", "#0")):
        faults.append(("kaldi", f"reserves the word {word}. {leave_out}"))
    longest = pc.max(pc.binary_length(vocabulary.words)).as_py()
    if longest >= 1000:
        faults.append(("irstlm", f"cannot read a word of {longest:,} bytes. {leave_out}"))
    return check_order(len(counts), target) + _judge(faults, target)


def _judge(faults: list[_Fault], target: str | None) -> list[str]:
    messages = [f"{_NAMES[name]} {reason}." for name, reason in faults if target in (None, name)]
    if messages and target:
        raise SnmError(messages[0])
    return messages
