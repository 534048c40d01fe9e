"""Write the formats of `snm export` that are made from an ARPA file."""

import dataclasses
import os
import tempfile
from collections.abc import Callable

from snm.errors import SnmError
from snm.kenlm.binary import BinaryOptions, write_binary
from snm.kenlm.huggingface import ALPHABET_KIND, Alphabet, DecoderFolder
from snm.storage.file_kinds import KENLM
from snm.storage.output import is_written_in_place, replace_whole
from snm_pipelines.commands.outputs import check_output
from snm_pipelines.commands.summary import Summary
from snm_pipelines.running.runner import Execution
from snm_pipelines.running.temporary import temporary_folder

WriteArpa = Callable[[str], Summary]


def export_kenlm(write_arpa: WriteArpa, model: str, output: str, execution: Execution) -> Summary:
    check_output(output, KENLM, [model])
    return _convert(write_arpa, output, execution)[0]


def export_huggingface(
    write_arpa: WriteArpa, model: str, output: str, labels: str, execution: Execution
) -> Summary:
    """Write a decoder into `output`, usually the acoustic model's folder. Its other files stay."""
    if is_written_in_place(output):
        raise SnmError(f"--format huggingface writes a folder, which {output} is not. Name one.")
    folder, alphabet = DecoderFolder(output), Alphabet.read(labels)
    check_output(folder.alphabet, ALPHABET_KIND, [model, labels])
    check_output(folder.binary, KENLM, [model, labels])
    folder.check_alone()
    summary, words = _convert(write_arpa, folder.binary, execution)
    warnings = folder.describe(alphabet, [word.decode() for word in words])
    return dataclasses.replace(summary, arpa=output, warnings=summary.warnings + warnings)


def _convert(write_arpa: WriteArpa, path: str, execution: Execution) -> tuple[Summary, list[bytes]]:
    parent = tempfile.gettempdir() if is_written_in_place(path) else os.path.abspath(path)
    while not os.path.isdir(parent):
        parent = os.path.dirname(parent)
    if execution.work_dir is not None:
        os.makedirs(parent := os.fspath(execution.work_dir), exist_ok=True)
    with temporary_folder(parent, ".") as folder:
        summary = write_arpa(arpa := os.path.join(folder, "lm.arpa"))
        with replace_whole(path) as file:
            words = write_binary(arpa, file, BinaryOptions()).words
    return dataclasses.replace(summary, arpa=path), words
