"""The package as users and workers get it. These install from the package index."""

import gzip
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from apache_beam.runners.portability.stager import Stager

from snm_pipelines.running.workers import source_version
from tests import reference
from tests.support import babble, write

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def source(tmp_path):
    junk = shutil.ignore_patterns(".*", "build", "demo", "dist", "__pycache__", "*.egg-info")
    return shutil.copytree(ROOT, tmp_path / "source", ignore=junk)


def test_from_a_wheel_and_from_git(source, tmp_path):
    run("git", "init", "-q", cwd=source)
    run("git", "add", ".", cwd=source)
    run(
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.com",
        "commit",
        "-qm",
        "All",
        cwd=source,
    )
    run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", source)
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    programs, text = tmp_path / "venv" / "bin", write(tmp_path / "text", babble(0))
    for number, package in enumerate(
        [next((tmp_path / "dist").glob("*.whl")), f"git+file://{source}"]
    ):
        run(programs / "pip", "uninstall", "-y", "snm")
        run(programs / "pip", "install", "--only-binary", ":all:", package, cwd=tmp_path)
        command = "train", text, "--config", "snm3", "-o", f"model{number}", "--arpa", "lm.arpa"
        run(programs / "snm", *command, cwd=tmp_path, env={"PATH": str(programs)})
        assert max(map(len, reference.read_arpa((tmp_path / "lm.arpa").read_text()))) == 3
        # A worker that was installed so must not be taken for another version.
        ask = "from snm_pipelines.running.workers import *; print(source_version())"
        assert run(programs / "python", "-I", "-c", ask).strip() == source_version()
    shutil.rmtree(tmp_path / "venv")


def test_beam_stages_the_package_from_setup_file(source, tmp_path):
    with tarfile.open(
        Stager._build_setup_package(str(source / "setup.py"), str(tmp_path))
    ) as sdist:
        names = {name.partition("/")[2] for name in sdist.getnames()}
    assert {"configs/snm5.toml", "pipelines/jobs/count_pairs.py", "snm/text/reader.py"} <= names


def test_the_one_billion_word_recipe(shared_data, tmp_path):
    shards = sorted((shared_data / "one-billion-word").iterdir())
    train, heldout = (
        tmp_path / f"{part}-monolingual.tokenized.shuffled" for part in ("training", "heldout")
    )
    for number, shard in enumerate(shards[:2]):
        write(
            heldout / f"news.en.heldout-0000{number}-of-00050", gzip.decompress(shard.read_bytes())
        )
    for number, shard in {1: shards[2], 9: shards[3], 10: shards[4], 99: shards[5]}.items():
        write(train / f"news.en-{number:05}-of-00100", gzip.decompress(shard.read_bytes()))
    for folder in (train, heldout):
        write(folder / "news.en-00000-of-00100", "LEAK LEAK LEAK")
    out = run("env", "SIZE=100k", ROOT / "deploy/one-billion-word.sh", tmp_path, tmp_path / "out")
    ngrams = reference.read_arpa(
        gzip.decompress((tmp_path / "out/lm.arpa.gz").read_bytes()).decode()
    )
    sentences = sum(gzip.decompress(shard.read_bytes()).count(b"\n") for shard in shards[2:6])
    assert len(ngrams) == 100_000
    assert ("LEAK",) not in ngrams
    assert f"{sentences:,} sentences" in out
    assert out.count("159,658") == 2
