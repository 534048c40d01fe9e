import numpy as np
import pytest

import snm
from snm.recognition.decoder.acoustics import acoustics_of, log_softmax
from snm.recognition.decoder.edits import Edits, align, transcribe
from tests.recognition.decoder.support import alignments


@pytest.mark.filterwarnings("ignore:The labels spell only")
def test_alignment_sums_all_paths_and_counts_by_the_derivative(model):
    labels = ["_", "▁", "▁s", "e", "se"]
    lexicon = snm.Decoder(model, labels).lexicon
    table = log_softmax(np.random.default_rng(0).normal(0, 1, (5, 5)))
    sounds, said = acoustics_of(table, lexicon.alphabet), transcribe(["see"], lexicon, True)
    edits = Edits.flat(lexicon.alphabet, 0.2)._replace(scale=0.5)
    heard = alignments(edits.apply(sounds).table)
    spelt = {k: "".join(labels[i] for i in k) for k in heard}
    expected = [log for k, log in heard.items() if spelt[k].strip("▁") == "see"]
    log, counts = align(sounds, said, edits, True)
    assert log == pytest.approx(np.logaddexp.reduce(expected), abs=1e-4)
    assert counts.sum() == pytest.approx(len(table))
    edits.table[3, 0] *= 1.001
    assert (align(sounds, said, edits, False)[0] - log) * 1000 == pytest.approx(counts[3, 0], 0.01)
