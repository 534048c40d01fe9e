"""Open a model by its path: a model folder, an ARPA file, or a mixture of those."""

import os

from snm.arpa.backoff import BackoffModel
from snm.arpa.reader import read_arpa
from snm.arpa.unknown_word import with_unknown_word
from snm.errors import SnmError
from snm.scoring.backends.feature_index import FeatureIndex
from snm.scoring.backends.features import Features
from snm.scoring.backends.index_file import is_mapped, open_index
from snm.scoring.backends.ngrams import NGrams
from snm.scoring.backends.shards import Shards
from snm.scoring.language_model import LanguageModel
from snm.scoring.mixture import Mixture, is_mixture, read_mixture
from snm.storage import is_file, resolve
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
        return _open_folder(resolve(path), open_fitted(path), build_index)
    if not is_mixture(path):
        return model_of(with_unknown_word(read_arpa(path, encoding), path)[0])
    if os.path.realpath(path) in opening:
        raise SnmError(f"{path} is a part of itself. Mix again, with another --output.")
    paths, weights = read_mixture(path)
    opening += (os.path.realpath(path),)
    parts = [_load(part, build_index, encoding, opening) for part in paths]
    return LanguageModel(Mixture(parts, weights, paths))


def _open_folder(folder: str, manifest: Manifest, build_index: bool) -> LanguageModel:
    index = open_index(folder, manifest, build_index)
    if index is None:
        return LanguageModel(Shards(manifest))
    reopen = (_open_folder, (folder, manifest, False)) if is_mapped(manifest) else None
    if isinstance(index, FeatureIndex):
        return LanguageModel(Features(manifest, index), reopen)
    shards = Shards(manifest)
    return LanguageModel(NGrams(shards.encoder, index, shards), reopen)


def model_of(ngrams: BackoffModel) -> LanguageModel:
    return LanguageModel(NGrams.of(ngrams))


def open_fitted(path: str) -> Manifest:
    manifest = open_manifest(path)
    require_fitted(manifest, path)
    return manifest


def load_ngrams(path: str | os.PathLike[str], encoding: str | None = None) -> BackoffModel:
    """Load all n-grams of an ARPA file or an n-gram model, in memory, with their suffixes."""
    path = os.fspath(path)
    if is_file(path):
        if is_mixture(path):
            raise SnmError(f"{path} is a mixture. Write it as an ARPA file first, with `snm mix`.")
        model = read_arpa(path, TextFormat(encoding).encoding)
        return model.bounded().within_sentences().closed()
    manifest = open_fitted(path)
    if not manifest.is_ngram_model:
        raise SnmError(
            f"{path} has features that are no n-grams. Use the ARPA file that "
            "`snm export --ngrams-only` makes of it."
        )
    return BackoffModel.of(manifest)
