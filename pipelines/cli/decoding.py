"""The command that finds the words in an acoustic model's output."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

import snm
from snm.errors import SnmError
from snm_pipelines.cli import flags
from snm_pipelines.cli.hints import HintFlags, hint_flags
from snm_pipelines.cli.reports import progress, warn
from snm_pipelines.cli.rescoring import _report

if TYPE_CHECKING:
    from snm.recognition.nbest import NBest

_LIST = 100


@click.command()
@click.argument("model")
@click.argument("emissions")
@click.option("--labels", metavar="FILE", help="Of the columns, or Kaldi's phones.txt.")
@click.option("--blank", type=int, metavar="N", help="Its column, from 0.  [default: by its name]")
@click.option("--lexicon", metavar="FILE", help="A word and its labels, a line.")
@click.option("--references", metavar="FILE", help="An utterance's id and its true words, a line.")
@click.option("--dev", metavar="EMISSIONS", help="Development utterances, to tune on.")
@click.option("--dev-references", metavar="FILE", help="Their true words.")
@click.option("--lm-weight", type=float, metavar="W", help="In place of tuning it.")
@click.option("--word-penalty", type=float, metavar="P", help="Added for each word.")
@click.option(
    "--unknown-penalty", type=float, metavar="U", help="Added for each unknown word; -inf for none."
)
@click.option("--unit-penalty", type=float, metavar="L", help="Added for each letter or phone.")
@click.option("--settings", metavar="FILE", help="Weights and edit costs from --save-settings.")
@click.option("--save-settings", metavar="FILE", help="Keep what was tuned.")
@click.option(
    "--documents", metavar="FILE", help="An utterance's id and its document, a line, as in utt2spk."
)
@hint_flags
@click.option("--beam", type=int, metavar="N", help="Hypotheses kept.  [default: 300]")
@click.option("--output-lists", metavar="FILE", help="Write n-best lists, for rescore and rerank.")
@click.option("--nbest", type=click.IntRange(1), metavar="N", help=f"[default: {_LIST}]")
@click.option("--output", "-o", metavar="FILE", help="For the words.  [default: standard output]")
@click.option("--encoding", metavar="NAME", help="Of files that are not UTF-8.")
@click.option("--workers", type=int, metavar="N", help="[default: the number of cores]")
@click.option("--quiet", "-q", is_flag=True, help="Show no progress.")
@flags.as_json
def decode(
    model: str,
    emissions: str,
    labels: str | None,
    blank: int | None,
    lexicon: str | None,
    references: str | None,
    dev: str | None,
    dev_references: str | None,
    settings: str | None,
    save_settings: str | None,
    documents: str | None,
    hints: HintFlags,
    beam: int | None,
    output_lists: str | None,
    nbest: int | None,
    output: str | None,
    encoding: str | None,
    workers: int | None,
    quiet: bool,
    as_json: bool,
    **weights: float | None,
) -> None:
    """Find the words in CTC emissions or phone lattices.

    EMISSIONS is an .npz file or a folder of .npy files, with an array of frames by labels for each
    utterance; or lattices of phones, in HTK's or Kaldi's text format.
    """
    from snm.file_kinds import DECODER, LISTS, transcripts
    from snm.output import is_standard_output
    from snm.recognition.decoder.decoding import BEAM
    from snm.recognition.decoder.files import Arrays, find_labels, read_utterances
    from snm.recognition.keyed import read_required
    from snm.recognition.nbest import NBest, write_lists
    from snm_pipelines.commands.outputs import check_distinct, check_output

    given = {name: value for name, value in weights.items() if value is not None} | hints.weights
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
    dev_hinted = hints.read_dev(list(development), encoding) if dev else {}
    loaded = snm.load(model, encoding=encoding)
    decoder = snm.Decoder(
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
    shown = None if quiet else lambda title, size: progress(title, size, "utterances")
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
    lists = [
        NBest(n, each, document_of.get(n), reference=truth.get(n)) for n, each in found.items()
    ]
    if output_lists:
        write_lists(lists, output_lists)
    used = decoder.weights
    report: dict[str, Any] = {"lm_weight": used.lm_weight, "word_penalty": used.word_penalty}
    if decoder._lexicon.is_open and math.isfinite(used.unknown_penalty):
        report["unknown_penalty"] = used.unknown_penalty
    report["unit_penalty"] = used.unit_penalty
    report |= hints.report(used.hint_strength, used.hint_base)
    report["edit_costs"] = decoder.edits is not None
    if references:
        report |= _errors(decoder, utterances, lists, count > 1)
    winners = [NBest(each.id, each.hypotheses) for each in lists]
    is_piped = is_standard_output(output, output_lists, save_settings)
    _report(winners, [0] * len(lists), report, output, as_json, is_piped)


def _errors(
    decoder: "snm.Decoder", utterances: Mapping[str, Any], lists: "list[NBest]", has_oracle: bool
) -> dict[str, Any]:
    """Before is with the likeliest labels and no model."""
    words, after, oracle, before = 0, 0, 0, []
    for each in lists:
        reference = each.reference or ""
        errors = [decoder._errors(hypothesis.text, reference) for hypothesis in each.hypotheses]
        words += decoder._errors("", reference)
        after, oracle = after + errors[0], oracle + min(errors)
        if (greedy := decoder.greedy(utterances[each.id])) is not None:
            before.append(decoder._errors(greedy, reference))
    if not words:
        return {}
    if after > words / 2 and before and sum(before) > 0.9 * words:
        warn(["Hardly a word is right. Check the order of the labels, and the references."])
    rates = {"wer_before": sum(before) / words} if before else {}
    rates |= {"wer_after": after / words} | ({"wer_oracle": oracle / words} if has_oracle else {})
    return {"words": words, **rates}


COMMANDS = [decode]
