import pytest

from snm import memory
from tests.support import write


@pytest.mark.parametrize(
    ("groups", "files", "slurm", "expected"),
    [
        ("0::/a/b", {"a/b/memory.max": "max\n", "a/memory.max": "3000\n"}, {}, 3000),
        ("0::/on/the/host", {"memory.max": "4000\n"}, {}, 4000),
        ("3:cpu:/x\n2:memory:/job", {"memory/job/memory.limit_in_bytes": "5000\n"}, {}, 5000),
        ("", {}, {"SLURM_MEM_PER_NODE": "7"}, 7 << 20),
        ("", {}, {"SLURM_MEM_PER_CPU": "2", "SLURM_CPUS_ON_NODE": "3"}, 6 << 20),
        ("0::/", {"memory.max": "4000\n"}, {"SLURM_MEM_PER_NODE": "0"}, 4000),
    ],
)
def test_the_tightest_limit_counts(tmp_path, monkeypatch, groups, files, slurm, expected):
    write(tmp_path / "cgroup", groups)
    monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    for name, text in files.items():
        write(tmp_path / name, text)
    for name, value in slurm.items():
        monkeypatch.setenv(name, value)
    assert memory.usable_memory() == expected
