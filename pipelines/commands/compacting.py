"""Write a model as a compact file. This is one process's work, whatever the runner."""

from snm.arpa.ngrams import list_model
from snm.arpa.unknown_word import listed_with_unknown_word
from snm.arpa.verification import is_stupid_backoff
from snm.errors import SnmError
from snm.scoring.compact import Source, write_compact
from snm.scoring.loading import list_ngrams, open_fitted
from snm.storage import is_file
from snm.storage.file_kinds import COMPACT, kind_among
from snm.storage.mapping import note_sound
from snm.storage.output import is_written_in_place, replace_whole
from snm.text.vocabulary import Vocabulary
from snm_pipelines.commands.outputs import check_output, scratch_for
from snm_pipelines.commands.summary import Summary
from snm_pipelines.running.progress import showing
from snm_pipelines.running.runner import Execution


def export_compact(model: str, output: str, execution: Execution) -> Summary:
    if not execution.is_local:
        raise SnmError("--format compact is written by this machine alone. Leave out --runner.")
    check_output(output, COMPACT, [model])
    scratch = scratch_for(output, execution.memory, execution.work_dir)
    if is_file(model) and kind_among(model, [COMPACT]):
        raise SnmError(f"{model} is a compact file already. Copy it.")
    manifest = None if is_file(model) else open_fitted(model)
    total = manifest.entries if manifest and not manifest.is_ngram_model else 0
    with showing("Writing the compact file", total, "entries", execution.progress) as advance:
        if manifest is None:
            words, ngrams, _ = listed_with_unknown_word(*list_ngrams(model, None, scratch), model)
            source = Source(words, ngrams, None, not is_stupid_backoff(ngrams))
            entries = sum(len(order.log10) for order in ngrams.orders)
        else:
            listed = list_model(manifest, scratch) if manifest.is_ngram_model else None
            words, entries = Vocabulary.load(manifest.vocabulary), manifest.entries
            source = Source(words, listed, manifest, manifest.is_normalised)
        with replace_whole(output) as file:
            write_compact(source, file, scratch, lambda share: advance(share * total))
    if not is_written_in_place(output):
        note_sound(output)
    return Summary(model=None, arpa=output, vocabulary=len(words), entries=entries, warnings=[])
