"""Models that each format version wrote must open, whole, for ever. Never write them anew."""

import json
from pathlib import Path

import pytest

import snm
import snm_pipelines
from snm.scoring import compact
from snm.tables.manifest import VERSION

STORED = Path(__file__).parent / "stored"
EXPECTED = {
    path.with_suffix(""): json.loads(path.read_text()) for path in sorted(STORED.glob("v*/*.json"))
}


def test_the_current_version_has_examples():
    assert STORED / f"v{VERSION}" / "everything" in EXPECTED
    assert len(list(STORED.glob(f"compact-{compact.VERSION}/*.snm"))) == 2


@pytest.mark.parametrize("folder", EXPECTED, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_stored_folder(folder, snm_command, tmp_path):
    assert snm_command("verify", folder).status == 0
    snm_pipelines.fit(folder, tmp_path / "fitted")
    assert snm.load(tmp_path / "fitted").distribution("a").sum() == pytest.approx(1)
    for sentence, log10 in EXPECTED[folder].items():
        assert snm.load(folder).score(sentence, history=["b a c"]) == pytest.approx(log10, abs=1e-5)


@pytest.mark.parametrize("path", sorted(STORED.glob("compact-*/*.snm")), ids=lambda path: path.name)
def test_a_stored_compact_file(path, snm_command, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert snm_command("verify", path).status == 0
    for sentence, log10 in json.loads(path.with_suffix(".json").read_text()).items():
        assert snm.load(path).score(sentence, history=["b a c"]) == pytest.approx(log10, abs=1e-5)
