import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import snm
from snm.kernels.compiled import kernel
from snm.kernels.sources import sources

PACKAGE = Path(snm.__file__).parent


def test_a_kernel_compiles_where_it_cannot_be_cached():
    names = {}
    exec("def double(x):\n    return 2 * x", names)  # With no source file, Numba finds no cache.
    assert kernel(names["double"])(21) == 42


def test_a_kernel_is_compiled_again_when_a_helper_in_another_file_changes(tmp_path):
    package = tmp_path / "snm"
    shutil.copytree(PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "helper.py").write_text(
        "from snm.kernels.compiled import inline\nfrom snm import constant\n"
        "@inline\ndef value(): return constant.VALUE"
    )
    (package / "user.py").write_text(
        "from snm.kernels.compiled import kernel\nfrom snm.helper import value\n"
        "@kernel\ndef get(): return value()"
    )

    def result_and_hits(value):
        (package / "constant.py").write_text(f"VALUE = {value}")
        script = "from snm.user import get; print(get(), len(get.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path).split()

    assert [*map(result_and_hits, (1, 1, 2))] == [[b"1", b"0"], [b"1", b"1"], [b"2", b"0"]]


def test_where_kernels_are_kept(tmp_path):
    """The cache's folder is first writable, then read-only, and then damaged too."""
    program = (
        "import os, sys, numpy as np, kernels\n"
        "if sys.argv[1:]: os.mkdir = os.replace = lambda *_: open('/')\n"
        "try: kernels.at(np.zeros(9)[:1], 1)\n"
        "except IndexError: print('checked')\n"
        "print(len(kernels.at.stats.cache_hits))"
    )
    source = "from snm.kernels.compiled import kernel\n@kernel\ndef at(array, i): return array[i]"
    (tmp_path / "kernels.py").write_text(source)

    def run(*read_only, checks="0"):
        variables = {
            "NUMBA_CACHE_DIR": "cache",
            "XDG_CACHE_HOME": "home",
            "NUMBA_BOUNDSCHECK": checks,
        }
        command = [sys.executable, "-B", "-c", program, *read_only]
        options = {"cwd": tmp_path, "env": os.environ | variables, "stderr": subprocess.STDOUT}
        return subprocess.check_output(command, text=True, **options)

    assert [run(), run("read-only")] == ["0\n", "1\n"]
    (stored,) = (tmp_path / "cache").rglob("*.kernel")
    assert run(checks="1") == "checked\n0\n"
    stored.write_bytes(stored.read_bytes()[:-9])
    assert run("read-only").endswith("Set NUMBA_CACHE_DIR to a folder that can be written.\n0\n")


def test_without_numbas_private_parts_kernels_still_run(monkeypatch):
    monkeypatch.setitem(sys.modules, "snm.kernels.cache", None)
    assert kernel(lambda x: 2 * x)(21) == 42


def test_sources_misses_no_import():
    for file in PACKAGE.rglob("*.py"):
        found = sources(str(file))
        for statement in ast.parse(file.read_text()).body:
            if isinstance(statement, ast.ImportFrom):
                assert not statement.level
                names = [
                    statement.module,
                    *(f"{statement.module}.{a.name}" for a in statement.names),
                ]
            else:
                names = (
                    [a.name for a in statement.names] if isinstance(statement, ast.Import) else []
                )
            for name in names:
                if name.partition(".")[0] == "snm" and name in sys.modules:
                    assert Path(sys.modules[name].__file__) in found, (file, name)


def test_a_stored_kernel_loads_without_the_compiler():
    program = (
        "import sys, numpy as np; from snm.tables.rows import Rows; "
        "print(len(Rows.of(np.eye(3, dtype=np.uint32), {})), 'numba.np.arraymath' in sys.modules)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", program], text=True) for _ in range(2)]
    assert runs[1].split() == ["3", "False"]
