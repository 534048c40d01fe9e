"""Open a model by its path."""

import os

from snm.scoring.language_model import LanguageModel
from snm.scoring.snm_model import SnmModel
from snm.storage import Folder, LocalStorage
from snm.tables.manifest import read_manifest, require_fitted


def load(path: str | os.PathLike[str]) -> LanguageModel:
    """Open a model folder."""
    path = os.fspath(path)
    manifest = read_manifest(Folder(LocalStorage(), os.path.abspath(path)))
    require_fitted(manifest, path)
    return SnmModel(LocalStorage(), manifest)
