"""Write the formats of `snm export` that are made from an ARPA file."""

import dataclasses
import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from snm.errors import SnmError
from snm.kenlm.binary import BinaryOptions, write_binary
from snm.kenlm.huggingface import ALPHABET_KIND, Alphabet, DecoderFolder
from snm.storage.file_kinds import KENLM
from snm.storage.output import is_written_in_place, replace_whole
from snm.tables.manifest import Manifest
from snm_pipelines.commands.outputs import check_output
from snm_pipelines.commands.summary import Summary
from snm_pipelines.running.job import Job
from snm_pipelines.running.runner import Execution
from snm_pipelines.running.scatter import Step
from snm_pipelines.running.temporary import temporary_folder

_ARPA, _WORDS = "lm.arpa", "words"

WriteArpa = Callable[[str, Callable[[Job], Step] | None], Summary]
"""It takes the ARPA file's path, and a step that a cluster's job should end with."""


@dataclasses.dataclass(frozen=True)
class BuildBinary(Step[Manifest, None, None, Manifest]):
    folder: str
    path: str

    def collect(self, state: Manifest, results: list[None]) -> Manifest:
        _build_binary(self.folder, self.path)
        return state


def _build_binary(folder: str, path: str) -> None:
    """Convert the folder's ARPA file, and leave its words beside it."""
    with replace_whole(path) as file:
        words = write_binary(os.path.join(folder, _ARPA), file, BinaryOptions()).words
    Path(folder, _WORDS).write_bytes(b"\n".join(words))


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
        on_worker = not (execution.is_local or is_written_in_place(path))
        build = partial(BuildBinary, folder=folder, path=os.path.abspath(path))
        summary = write_arpa(os.path.join(folder, _ARPA), build if on_worker else None)
        if not Path(folder, _WORDS).exists():
            _build_binary(folder, path)
        words = Path(folder, _WORDS).read_bytes().split(b"\n")
    return dataclasses.replace(summary, arpa=path), words
