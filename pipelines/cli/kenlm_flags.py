"""Parse the command lines of KenLM's programs by the rules of the originals."""

import argparse
import getopt
import math
import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

from snm import limits
from snm.errors import SnmError
from snm.memory import usable_memory

_LEAST_MEMORY = 512 << 20
_USABLE_SHARE = 0.8
_UNHONOURED = {
    "interpolate_unigrams": ("1", "true", "yes", "on"),
    "vocab_pad": ("0",),
    "intermediate": (),
    "renumber": (),
    "collapse_values": (),
}
"""snm accepts these options of lmplz only with the listed values, which change nothing."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise SnmError(f"{message[0].upper()}{message[1:]}. See `snm lmplz --help`.")


def lmplz_arguments(arguments: Sequence[str]) -> dict[str, Any] | None:
    """Returns the keyword arguments for `estimate`, or None if the command line asks for help."""
    parser = _Parser(add_help=False)
    for names in ("--order -o", "--temp_prefix -T", "--memory -S", "--text", "--arpa"):
        parser.add_argument(*names.split())
    for name in ("--minimum_block", "--sort_block", "--block_count", "--vocab_estimate"):
        parser.add_argument(name)  # These tune the original's sorting, and change no result.
    for name in ("--limit_vocab_file", "--vocab_pad", "--intermediate"):
        parser.add_argument(name)
    for name in ("--help", "--skip_symbols", "--verbose_header", "--renumber", "--collapse_values"):
        parser.add_argument(name, action="store_const", const="1")
    parser.add_argument("--quiet", action="store_true")
    parser.add_argument("--interpolate_unigrams", nargs="?", const="1")
    parser.add_argument("--prune", nargs="+", action="extend", default=[])
    parser.add_argument("--discount_fallback", nargs="*", action="extend", default=[])
    # `--prune=0 1` goes on taking values, as `--prune 0 1` does.
    parts = (a.split("=", 1) if a.startswith("--") else [a] for a in arguments)
    given, strays = parser.parse_known_args([part for split in parts for part in split])
    if given.help:
        return None
    if unknown := [word for word in strays if word.startswith("-") and word.strip("-")]:
        parser.error(f"{unknown[0]} is not an option of lmplz")
    for name, harmless in _UNHONOURED.items():
        if (value := getattr(given, name)) is not None and value.lower() not in harmless:
            raise SnmError(f"snm cannot honour --{name}. Leave it out, or use KenLM's lmplz.")
    _check_discounts(given.discount_fallback)
    if given.order is None:
        parser.error("--order is required, as in -o 5")
    order = _whole_number("--order", given.order)
    if not 1 <= order <= limits.ORDER:
        raise SnmError(f"--order {order} is out of range. Give 1 to {limits.ORDER}.")
    return {
        "text": given.text,
        "arpa": given.arpa,
        "order": order,
        "cutoffs": _cutoffs(given.prune, order),
        "word_list": given.limit_vocab_file or None,
        "skip_marks": bool(given.skip_symbols),
        "comments": bool(given.verbose_header),
        "temp_prefix": given.temp_prefix,
        "quiet": given.quiet,
        "memory": given.memory and _memory(given.memory),
    }


def _whole_number(flag: str, text: str) -> int:
    if not re.fullmatch(r"\+?[0-9]{1,18}", text):
        raise SnmError(f"{flag} {text or repr(text)} is not a count. Give a whole number.")
    return int(text)


def _number(flag: str, text: str) -> float:
    try:
        if not math.isnan(value := float(text)):
            return value
    except ValueError:
        pass
    raise SnmError(f"{flag} {text} is not a number. Give one such as 1.5.")


def _check_discounts(given: Sequence[str]) -> None:
    discounts = [_number("--discount_fallback", word) for word in given if word not in ("", "-")]
    if discounts not in ([], [0.5, 1, 1.5]):
        raise SnmError(
            "snm cannot honour --discount_fallback with discounts other than 0.5 1 1.5. "
            "Leave them out."
        )


def _cutoffs(given: Sequence[str], order: int) -> tuple[int, ...]:
    cutoffs = [_whole_number("--prune", word) for word in given]
    if len(cutoffs) > order:
        raise SnmError(f"--prune has {len(cutoffs)} values for order {order}. Give fewer.")
    if cutoffs != sorted(cutoffs):
        raise SnmError("The values of --prune fall. Make them rise, as in --prune 0 1 2.")
    return tuple(cutoffs)


def _memory(size: str) -> int:
    """Returns the bytes in a size that is written as for GNU sort.

    The result is clamped, since recipes ask for more than machines have, or less than snm needs.
    """
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*([%bkKMGTPEZY]?)", size.strip())
    if not match:
        raise SnmError(f"--memory {size} is not a size. Write one such as 4G or 20%.")
    machine, unit = usable_memory(), match[2] or "K"
    scale = machine / 100 if unit == "%" else 1024 ** "BKMGTPEZY".index(unit.upper())
    return int(max(min(float(match[1]) * scale, _USABLE_SHARE * machine), _LEAST_MEMORY))


class BinaryRequest(NamedTuple):
    arpa: str
    output: str | None
    is_trie: bool
    bits: list[int | None]
    """These are the values of -q, -b and -a."""
    options: dict[str, Any]
    memory: int
    work_dir: str | None


def build_binary_arguments(arguments: Sequence[str]) -> BinaryRequest:
    try:
        pairs, names = getopt.gnu_getopt(list(arguments), "u:sivw:p:r:T:t:S:m:q:b:a:")
    except getopt.GetoptError as error:
        raise SnmError(f"The {error}. See `snm build_binary --help`.") from None
    given, structure = dict(pairs), names.pop(0) if len(names) == 3 else "probing"
    if structure not in ("probing", "trie") or not 1 <= len(names) <= 2:
        raise SnmError("Give [probing|trie] IN OUT. See `snm build_binary --help`.")
    if "-r" in given:
        raise SnmError("snm cannot honour -r. Leave it out, or use KenLM's build_binary.")
    if given.get("-w", "after") not in ("mmap", "after"):
        raise SnmError(f"-w {given['-w']} is not known. Give mmap or after.")
    bits = [_whole_number(f, given[f]) if f in given else None for f in ("-q", "-b", "-a")]
    writes_probing = structure == "probing" and len(names) == 2
    for flag in ("-q", "-b"):
        if writes_probing and flag in given:
            raise SnmError(f"{flag} is for a trie. Leave it out.")
    options: dict[str, Any] = {
        "needs_marks": "-s" not in given,
        "allows_positive": "-i" in given,
        "has_words": "-v" not in given,
    }
    if "-u" in given:
        options["unknown_log10"] = _number("-u", given["-u"])
    if "-p" in given and structure == "probing":
        options["multiplier"] = _number("-p", given["-p"])
        if not 1 < options["multiplier"] <= 1000:
            raise SnmError(f"-p {given['-p']} is out of range. Give over 1, such as 1.5.")
    if writes_probing:  # The settings of a trie then mean nothing.
        given, bits = {}, [None] * 3
    memory = given.get("-S") or (given.get("-m") and f"{given['-m']}M") or "4G"
    prefix = given.get("-T") or given.get("-t")
    folder = prefix and (prefix if os.path.isdir(prefix) else os.path.dirname(prefix) or ".")
    files = names[0], (*names, None)[1]
    return BinaryRequest(
        *files, structure == "trie", bits, options, _memory(memory), folder or None
    )


def filter_arguments(arguments: Sequence[str]) -> tuple[str, str, str]:
    """Returns the ARPA file, the word list and the output. One input is standard input."""
    for word in arguments[:-2]:
        if not re.fullmatch(r"single|arpa|(threads|batch_size):\d+", word):
            raise SnmError(f"snm cannot honour `{word}`. It has only `filter single`, for ARPA.")
    if "single" not in arguments[:-2]:
        raise SnmError("Give single model:IN OUT, and the words on standard input.")
    named, output = arguments[-2:]
    if named.startswith("vocab:"):
        return "-", named.removeprefix("vocab:"), output
    return named.removeprefix("model:"), "-", output
