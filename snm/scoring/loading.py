"""Open a model by its path: a model folder, an ARPA file, or a mixture of those."""

import os

from snm.arpa.backoff import BackoffModel
from snm.arpa.reader import read_arpa
from snm.arpa.unknown_word import with_unknown_word
from snm.errors import SnmError
from snm.scoring.arpa_model import ArpaModel
from snm.scoring.feature_index import FeatureIndex
from snm.scoring.feature_model import FeatureModel, FeatureSums
from snm.scoring.index_file import is_mapped, open_index
from snm.scoring.indexed import IndexedModel
from snm.scoring.language_model import LanguageModel
from snm.scoring.mixture import Mixture, is_mixture, read_mixture
from snm.scoring.snm_model import SnmModel
from snm.storage import STORAGE, absolute, is_file
from snm.tables.manifest import Manifest, open_manifest, require_fitted
from snm.text.options import TextFormat


def load(
    path: str | os.PathLike[str], *, build_index: bool = True, encoding: str | None = None
) -> LanguageModel:
    """Open a model folder, an ARPA file or a mixture, on this machine or at s3:// or gs://.

    A folder scores fastest through an index, which is built the first time. With
    `build_index=False` it is used only if it exists. `encoding` is for ARPA files whose words are
    not UTF-8.
    """
    return _load(os.fspath(path), build_index, TextFormat(encoding).encoding, ())


def _load(
    path: str, build_index: bool, encoding: str | None, opening: tuple[str, ...]
) -> LanguageModel:
    if not is_file(path):
        return _open_folder(absolute(path), open_fitted(path), build_index)
    if not is_mixture(path):
        return ArpaModel(with_unknown_word(read_arpa(STORAGE, path, encoding), path)[0])
    if os.path.realpath(path) in opening:
        raise SnmError(f"{path} is a part of itself. Mix again, with another --output.")
    paths, weights = read_mixture(path)
    opening += (os.path.realpath(path),)
    return Mixture([_load(part, build_index, encoding, opening) for part in paths], weights, paths)


class _IndexedFolder(IndexedModel, SnmModel):
    pass


def _open_folder(folder: str, manifest: Manifest, build_index: bool) -> SnmModel:
    index, fit = open_index(folder, manifest, build_index), manifest.fit
    if index is None:
        return SnmModel(STORAGE, manifest)
    model: SnmModel
    if not isinstance(index, FeatureIndex):
        model = _IndexedFolder(STORAGE, manifest, index)
    elif manifest.config.cache and not (fit and fit.network):
        model = FeatureSums(STORAGE, manifest, index)
    else:
        model = FeatureModel(STORAGE, manifest, index)
    if is_mapped(manifest):
        model._reopen = _open_folder, (folder, manifest, False)
    return model


def open_fitted(path: str) -> Manifest:
    manifest = open_manifest(path)
    require_fitted(manifest, path)
    return manifest


def load_ngrams(path: str | os.PathLike[str], encoding: str | None = None) -> BackoffModel:
    """All n-grams of an ARPA file or an n-gram model, in memory, with their suffixes."""
    path = os.fspath(path)
    if is_file(path):
        if is_mixture(path):
            raise SnmError(f"{path} is a mixture. Write it as an ARPA file first, with `snm mix`.")
        model = read_arpa(STORAGE, path, TextFormat(encoding).encoding)
        return model.bounded().within_sentences().closed()
    manifest = open_fitted(path)
    if not manifest.is_ngram_model:
        raise SnmError(
            f"{path} has features that are no n-grams. Use the ARPA file that "
            "`snm export --ngrams-only` makes of it."
        )
    return BackoffModel.of(STORAGE, manifest)
