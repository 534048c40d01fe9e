import subprocess
import sys

import pytest

SCRIPT = """
import ctypes, logging, signal, sys, threading, time
from snm.storage.output import replace_whole
from snm_pipelines import cli

def ctrl_c():
    signal.raise_signal(signal.SIGINT)

@cli.snm.command()
def dropped():
    ctypes.CFUNCTYPE(None)(ctrl_c)()
    for _ in range(3000):
        time.sleep(0.01)

@cli.snm.command()
def disguised():
    try:
        ctrl_c()
    except KeyboardInterrupt:
        raise ImportError from None

@cli.snm.command()
def endless():
    # A call that no signal ends, while an output is being written.
    with replace_whole("out"):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        unblocked = lambda: (signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT]), ctrl_c())
        threading.Timer(0.1, unblocked).start()
        ctypes.CDLL(None).sleep(600)

@cli.snm.command()
def threaded():
    try:
        ctrl_c()
    finally:
        (thread := threading.Thread(target=lambda: 1 / 0)).start()
        thread.join()
        logging.exception("A task failed")

cli.main()
"""


@pytest.mark.parametrize("command", ["dropped", "disguised", "endless", "threaded"])
def test_ctrl_c_in_foreign_code(command, tmp_path):
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT, command],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        timeout=60,
    )
    assert result.returncode == 130
    assert result.stderr.strip() == "snm: Interrupted. Rerun the same command to resume."
    assert not list(tmp_path.iterdir())
