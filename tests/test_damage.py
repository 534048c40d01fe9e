"""Damage anywhere in a model folder is refused by name, or changes no score."""

import json
import random
import re
import shutil
from pathlib import Path

import pytest

import snm
import snm_pipelines
from snm.storage import parquet
from snm.tables import table
from tests.support import babble, manifest_of, write

LINES = [line for line in babble(0, 60).split("\n") if line]


@pytest.fixture(params=["with checksums", "as released"])
def folder(request, train, monkeypatch):
    monkeypatch.setattr(table, "GROUP_PAIRS", 16)
    monkeypatch.setattr(parquet, "_SMALL", 0)
    skip = [{"remote": 1, "skip": [1, 2], "adjacent": 0, "tied": True}]
    folder = train("\n".join(LINES), config="snm3", order=2, skip=skip, min_count=2)
    if request.param == "as released":
        text = (folder / "manifest.json").read_text()
        write(folder / "manifest.json", re.sub(r',"footer":\[[\d,]*\]|,"checksum":\d+', "", text))
    return folder


def scores(folder, build_index):
    parquet._footer_of.cache_clear()
    return snm.load(folder, build_index=build_index).score_batch(LINES).tolist()


def refusals(folder, path, places):
    """Flip a bit at each place in turn."""
    good, expected = path.read_bytes(), {way: scores(folder, way) for way in (False, True)}
    rng, messages = random.Random(0), []
    for place in places:
        damaged, build_index = bytearray(good), rng.random() < 0.3
        damaged[place] ^= 1 << rng.randrange(8)
        path.write_bytes(damaged)
        try:
            assert scores(folder, build_index) == expected[build_index], damaged[
                place - 30 : place + 9
            ]
        except snm.SnmError as error:
            messages.append(str(error))
    path.write_bytes(good)
    return messages


def test_a_flipped_bit_in_the_manifest(folder):
    path = folder / "manifest.json"
    places = random.Random(0).sample(range(path.stat().st_size), 400)
    messages = refusals(folder, path, places)
    assert len(messages) > 300
    assert all(re.search("manifest|is damaged", message) for message in messages)


def test_every_digit_of_a_groups_start(folder):
    path = folder / "manifest.json"
    good, expected = path.read_text(), scores(folder, False)
    starts = [range(*m.span(1)) for m in re.finditer(r'"group_starts":(\[\[\d.*?\]\])', good)]
    for place in (place for span in starts for place in span if good[place].isdigit()):
        for bit in (1, 2):
            path.write_text(good[:place] + chr(ord(good[place]) ^ bit) + good[place + 1 :])
            try:
                model = snm.load(folder, build_index=False)
                assert list(map(model.score, LINES[:8])) == pytest.approx(expected[:8])
            except snm.SnmError as error:
                assert "manifest" in str(error)


def test_a_flipped_bit_in_a_shard(folder):
    (path,) = folder.glob("tables/2-gram/*")
    size, footer = path.stat().st_size, parquet.Footer.of(path.read_bytes()).size
    rng = random.Random(0)
    in_footer = refusals(folder, path, rng.sample(range(size - footer, size), 100))
    in_pages = refusals(folder, path, range(size - footer)[:300])
    assert len(in_footer) == 100
    assert all(f"{path.name} is damaged" in message for message in in_footer + in_pages)


def test_a_flipped_bit_in_any_other_file(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "stored/v2/everything", tmp_path / "model")
    for path in [*folder.glob("*.parquet"), *folder.glob("text/*")]:
        messages = refusals(folder, path, [path.stat().st_size // 2, path.stat().st_size - 20])
        assert all(f"{path.name} is damaged" in message for message in messages)


def test_the_manifests_layout_is_no_damage(train):
    folder = train("\n".join(LINES), config="snm3")
    expected = scores(folder, False)
    text = json.dumps(manifest_of(folder), indent=2, sort_keys=True).replace("\n", "\r\n")
    write(folder / "manifest.json", text)
    assert scores(folder, False) == expected


def test_a_model_that_is_replaced_while_open(folder, tmp_path):
    model = snm.load(folder, build_index=False)
    snm_pipelines.train(write(tmp_path / "new", babble(1)), folder, order=2, overwrite=True)
    with pytest.raises(snm.SnmError, match="was replaced by another model while it was in use"):
        model.score(LINES[0])
