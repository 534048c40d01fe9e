import os
import pickle
import shutil
from pathlib import Path
from types import SimpleNamespace
from zlib import crc32

import pytest

import snm
import snm_pipelines
from snm.scoring.backends import index_file
from snm.scoring.backends.feature_index import FeatureIndex
from snm.storage import mapping
from snm.tables.manifest import open_manifest
from snm_pipelines.commands import indexing, outputs
from tests.support import babble, mixed_config, write


def test_the_index_scores_as_the_shards_do(manual):
    fast, slow = snm.load(manual.model), snm.load(manual.model, build_index=False)
    assert fast.backend.index is not None
    assert not hasattr(slow.backend, "index")
    assert fast.score_batch(manual.sentences) == pytest.approx(
        slow.score_batch(manual.sentences), abs=1e-4
    )
    for sentence in manual.sentences[:30]:
        assert [s[1:] for s in fast.full_scores(sentence)] == [
            s[1:] for s in slow.full_scores(sentence)
        ]


@pytest.fixture
def on_disk(monkeypatch, tmp_path, manual):
    monkeypatch.setattr(index_file, "SMALL", 0)
    monkeypatch.setattr(index_file, "_BRANCH", 5000)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return shutil.copytree(manual.model, tmp_path / "model")


def test_the_index_is_a_cache(on_disk, manual):
    expected = snm.load(on_disk, build_index=False).perplexity(manual.sentences)
    assert snm.load(on_disk).perplexity(manual.sentences) == pytest.approx(expected, rel=1e-6)
    (path,) = on_disk.glob("index-*")
    assert snm.load(on_disk, build_index=False).backend.index is not None
    path.write_bytes(b"cut")
    assert snm.load(on_disk).perplexity(manual.sentences) == pytest.approx(expected, rel=1e-6)
    snm_pipelines.fit(on_disk, on_disk, estimator="kneser-ney", overwrite=True)
    assert not path.exists()


def test_a_damaged_index_changes_no_score(on_disk, manual, refused, snm_command):
    expected = snm.load(on_disk).perplexity(manual.sentences)
    (path,) = on_disk.glob("index-*")
    data = path.read_bytes()
    path.write_bytes(data[:5000] + bytes(50_000) + data[55_000:])
    assert f"{path.name} is damaged" in refused("verify", on_disk)
    assert not hasattr(snm.load(on_disk, build_index=False).backend, "index")
    assert snm.load(on_disk).perplexity(manual.sentences) == expected
    assert snm_command("verify", on_disk).status == 0


def test_every_model_pickles(on_disk, manual, train, snm_command, monkeypatch):
    def copy_of(model):
        expected = model.score("the class w1 w3"), model.step(model.start(), "the")
        copy = pickle.loads(pickle.dumps(model))
        assert (copy.score("the class w1 w3"), copy.step(copy.start(), "the")) == expected
        return copy

    mapped = snm.load(on_disk)
    assert len(pickle.dumps(mapped)) < next(on_disk.glob("index-*")).stat().st_size / 10
    assert copy_of(mapped).backend.index is not None
    monkeypatch.setattr(index_file, "SMALL", 1 << 30)
    rich = train(babble(0), heldout=babble(1), config=mixed_config(cache=30))
    snm_command("mix", rich, manual.arpa, "--weights", "1,2", "-o", "mixture")
    for path in (manual.model, manual.arpa, rich, "mixture"):
        copy_of(snm.load(path))


def test_a_read_only_model_is_indexed_in_the_users_cache(on_disk, tmp_path, monkeypatch):
    def read_only(path, *mode):
        if str(path).startswith(str(on_disk)):
            raise PermissionError
        return open(path, *mode)

    monkeypatch.setattr(index_file, "open", read_only, raising=False)
    before = os.listdir(on_disk)
    assert snm.load(on_disk).backend.index is not None
    assert os.listdir(on_disk) == before
    assert len(list((tmp_path / "cache").rglob("index-*.bin"))) == 1


@pytest.mark.parametrize(
    "changes",
    [{"skip": [], "sentence_skip": [], "order": 4}, {"sentence_skip": []}, {"cache": 30}],
    ids=["n-grams", "skip-grams", "documents"],
)
def test_steps_give_the_sentences_scores(train, changes):
    model = snm.load(train(babble(0), heldout=babble(1), config=mixed_config(**changes)))
    state, history = model.start(), []
    for sentence in filter(None, babble(2, 6, words=14).split("\n")):
        for word, expected in zip(
            [*sentence.split(), "</s>"], model.full_scores(sentence, history=history), strict=True
        ):
            log10, state = model.step(state, word)
            assert log10 == pytest.approx(expected.log10, abs=1e-6)
        history.append(sentence)


def test_states_recombine(manual):
    model = snm.load(manual.model)

    def after(words):
        state = model.start()
        for word in words.split():
            _, state = model.step(state, word)
        return state

    assert len({after("class xyzzy xyzzy xyzzy the"), after("object xyzzy xyzzy xyzzy the")}) == 1
    assert after("the class") != after("the object")


@pytest.mark.parametrize("estimator", ["held-out", "kneser-ney", "katz", "stupid-backoff"])
def test_ngrams_beyond_the_memory_get_packed_rows(on_disk, manual, monkeypatch, estimator):
    snm_pipelines.fit(on_disk, on_disk, estimator=estimator, overwrite=True)
    slow = snm.load(on_disk, build_index=False)
    monkeypatch.setattr(outputs, "_LEAST_MEMORY", 0)
    built = snm_pipelines.index(on_disk, memory="100k")
    assert snm_pipelines.index(on_disk) == built
    assert built["bytes"] == os.path.getsize(built["index"])
    fast = snm.load(on_disk)
    assert isinstance(fast.backend.index, FeatureIndex) and fast.walk().is_exact
    assert fast.score_batch(manual.sentences) == pytest.approx(
        slow.score_batch(manual.sentences), abs=1e-4
    )
    assert fast.distribution("of the") == pytest.approx(slow.distribution("of the"), rel=1e-5)
    lengths = [[s[1:] for s in m.full_scores(manual.sentences[0])] for m in (fast, slow)]
    assert lengths[0] == lengths[1]


def test_no_index_is_skipped_in_silence(on_disk, monkeypatch, capsys, snm_command):
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=5))
        assert not hasattr(snm.load(on_disk).backend, "index")
        assert "has 5B. Free some" in capsys.readouterr().err
    for module in (index_file, indexing):
        monkeypatch.setattr(module, "usable_memory", lambda: 200_000)
    assert not hasattr(snm.load(on_disk).backend, "index")
    assert "over half of the memory at hand. `snm index` builds one" in capsys.readouterr().err
    assert "has 195.3K of memory" in snm_command("index", on_disk).err
    assert isinstance(snm.load(on_disk).backend.index, FeatureIndex)


def test_a_large_index_is_read_whole_only_after_a_change(on_disk, monkeypatch, capsys):
    monkeypatch.setattr(mapping, "ALWAYS_CHECKED", 0)
    path, reads = Path(snm_pipelines.index(on_disk)["index"]), []
    counting = SimpleNamespace(crc32=lambda *given: reads.append(len(given[0])) or crc32(*given))
    monkeypatch.setattr(mapping, "isal_zlib", counting)
    for is_touched in (False, True, False):
        if is_touched:
            os.utime(path, (1, 1))
        reads.clear()
        assert snm.load(on_disk, build_index=False).backend.index is not None
        assert (sum(reads) > 1000) == is_touched
    with open(path, "r+b") as file:
        file.write(b"damage")
    assert not hasattr(snm.load(on_disk, build_index=False).backend, "index")
    assert "is damaged" in capsys.readouterr().err


def test_an_earlier_releases_index_of_features_is_replaced(train, monkeypatch, capsys):
    folder = train(babble(0), heldout=babble(1), config=mixed_config())
    monkeypatch.setattr(index_file, "SMALL", 0)
    write(path := folder / index_file.index_name(open_manifest(folder)), bytes(6400))
    assert snm.load(folder).backend.index is not None
    assert "damaged" not in capsys.readouterr().err
    assert list(folder.glob("index-*")) == [path] and path.read_bytes().startswith(b"snm rows")
