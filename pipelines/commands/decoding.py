"""Decode an acoustic model's output into words."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from snm.errors import SnmError, warn_of
from snm.recognition.decoder.decoder import BEAM, Decoder
from snm.recognition.decoder.inputs import Arrays, find_labels, read_utterances
from snm.recognition.lists.keyed import read_required
from snm.recognition.lists.nbest import Hypothesis, NBest, error_report, write_lists
from snm.recognition.lists.weights import Weights
from snm.recognition.lists.word_error import Comparison
from snm.scoring.loading import load
from snm.storage.file_kinds import DECODER, LISTS, transcripts
from snm_pipelines.commands.hint_options import HintOptions
from snm_pipelines.commands.outputs import check_distinct, check_output, takes_paths
from snm_pipelines.commands.rescoring import report_winners
from snm_pipelines.running.progress import showing

_LIST = 100


@takes_paths
def decode(
    model: str,
    emissions: str,
    *,
    labels: str | None = None,
    blank: int | None = None,
    lexicon: str | None = None,
    references: str | None = None,
    dev: str | None = None,
    dev_references: str | None = None,
    settings: str | None = None,
    save_settings: str | None = None,
    documents: str | None = None,
    beam: int | None = None,
    output_lists: str | None = None,
    nbest: int | None = None,
    output: str | None = None,
    encoding: str | None = None,
    workers: int | None = None,
    progress: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """Find the words, as `snm decode` does. `options` holds the weights and the hint options."""
    given = {name: options[name] for name in Weights._fields if options.get(name) is not None}
    hints = HintOptions(
        **{k: v for k, v in options.items() if k not in Weights._fields[:4]}
    ).checked()
    if bool(dev) != bool(dev_references):
        raise SnmError("--dev and --dev-references go together. Give both.")
    if dev and {"lm_weight", "word_penalty"} & given.keys():
        raise SnmError(
            "Give either --dev to tune the weights on, or --lm-weight and --word-penalty."
        )
    if nbest and not (output_lists or references):
        raise SnmError("--nbest is the length of the lists. Name their file with --output-lists.")
    inputs = [model, emissions, labels, lexicon, references, dev, dev_references, documents]
    inputs += [settings, *hints.files]
    check_distinct([output or "-", output_lists, save_settings])
    check_output(output_lists, LISTS, inputs)
    check_output(save_settings, DECODER, inputs)
    utterances = read_utterances(emissions, labels, encoding)
    development = read_utterances(dev, labels, encoding) if dev else {}
    if not (isinstance(utterances, Arrays) or dev or settings or "lm_weight" in given):
        raise SnmError("A lattice's scores may be in any unit. Give --dev, or --lm-weight.")
    check_output(output, transcripts(list(utterances)), inputs)
    truth = read_required(references, encoding, utterances, "reference")
    dev_truth = read_required(dev_references, encoding, development, "reference")
    document_of = read_required(documents, encoding, [*utterances, *development], "document")
    hinted = hints.read(list(utterances), encoding)
    dev_hinted = hints.read_dev(list(development), encoding)
    loaded = load(model, encoding=encoding)
    decoder = Decoder(
        loaded,
        find_labels(utterances, development, labels, lexicon or loaded.lexicon, encoding),
        lexicon=lexicon,
        blank=blank,
        beam=BEAM if beam is None else beam,
        workers=workers,
        settings=settings,
        encoding=encoding,
        **given,
    )
    shown = partial(showing, unit="utterances", is_shown=progress)
    if dev:
        decoder.tune(
            development, dev_truth, documents=document_of, hints=dev_hinted, progress=shown
        )
        decoder.weights = decoder.weights._replace(**given)
    if save_settings:
        decoder.save_settings(save_settings)
    count = nbest or (_LIST if output_lists else 1)
    found = decoder.decode_all(
        utterances, count, documents=document_of, hints=hinted, progress=shown
    )
    lists = [NBest(n, best, document_of.get(n), None, truth.get(n)) for n, best in found.items()]
    if output_lists:
        write_lists(lists, output_lists)
    used = decoder.weights
    report: dict[str, Any] = {"lm_weight": used.lm_weight, "word_penalty": used.word_penalty}
    if decoder.lexicon.is_open and math.isfinite(used.unknown_penalty):
        report["unknown_penalty"] = used.unknown_penalty
    report |= {"unit_penalty": used.unit_penalty, **hints.report(used)}
    report["edit_costs"] = decoder.edits is not None
    report |= _errors(decoder, utterances, lists, count > 1) if references else {}
    return report_winners(lists, [0] * len(lists), report, output)


def _errors(
    decoder: Decoder, utterances: Mapping[str, Any], lists: list[NBest], has_oracle: bool
) -> dict[str, Any]:
    """Returns the word error rates.

    The baseline is the likeliest label of each frame, if the labels tell where words end.
    """
    for nbest in lists:
        nbest.comparison = Comparison(decoder.model.encoder)
        greedy = decoder.greedy(utterances[nbest.id])
        nbest.first_choice = None if greedy is None else Hypothesis(greedy, 0.0)
    report = error_report(lists, [0] * len(lists))
    is_known = {"wer_before": lists[0].first_choice is not None, "wer_oracle": has_oracle}
    report = {name: value for name, value in report.items() if is_known.get(name, True)}
    if report.get("wer_before", 0) > 0.9 and report["wer_after"] > 0.5:
        warn_of("Hardly a word is right. Check the order of the labels, and the references.")
    return report
