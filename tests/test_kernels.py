"""Compiling: once, announced, and wherever the package is installed."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ecgfeat
from ecgfeat.files import private_folder
from ecgfeat.kernels import compiled

MODULE = """
from ecgfeat.kernels import compiled

@compiled(inner=True)
def times(x, factor):
    return x * factor

@compiled
def fivefold(x):
    return times(x, 2) + times(x, 3)

def compilations(_=None):
    assert fivefold(2.0) == 10
    return sum(fivefold.stats.cache_misses.values()) + sum(times.stats.cache_misses.values())
"""
IN_TWO_WORKERS = """
import multiprocessing, own
def work():
    print(own.compilations(), flush=True)
workers = [multiprocessing.get_context("fork").Process(target=work) for _ in range(2)]
[worker.start() for worker in workers], [worker.join() for worker in workers]
"""


@pytest.mark.skipif(os.name != "posix", reason="forks")
def test_without_a_writable_install_or_home_kernels_are_compiled_once_and_announced_once(tmp_path):
    (tmp_path / "own.py").write_text(MODULE)
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()  # a file in the folder's place stops root too
    (tmp_path / "tmp").mkdir()
    unset = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "ECGFEAT_QUIET")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    environment |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "tmp")}
    environment["PYTHONPATH"] = str(Path(ecgfeat.__file__).parents[1])
    first, second = (
        subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True)
        for code in (IN_TWO_WORKERS, "import own; print(own.compilations())")
    )
    assert sorted(first.stdout.split()) == ["0", "2"] and first.stderr.count("Compiling") == 1
    assert (second.stdout, second.stderr) == ("0\n", "")


@pytest.mark.skipif(os.name != "posix", reason="permissions")
def test_a_folder_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    private_folder().chmod(0o777)
    assert private_folder() is None


def test_python_cannot_call_an_inner_kernel():
    with pytest.raises(TypeError, match="inner kernel"):
        compiled(lambda x: x, inner=True)(1)


def test_a_kernel_that_makes_an_array_must_say_so():
    namespace = {"np": np}
    exec("def made(size): return np.empty(size)", namespace)  # without a file, so that nothing is cached
    with pytest.raises(Exception, match="allocates=True"):
        compiled(namespace["made"])(3)
    assert compiled(namespace["made"], allocates=True)(3).shape == (3,)


def test_every_kernel_is_declared_through_compiled():
    package = Path(ecgfeat.__file__).parent
    plain = [path.name for path in package.rglob("*.py") if "jit(" in path.read_text("utf-8")]
    assert plain == [], "use ecgfeat.kernels.compiled, which also works in a read-only install"


def test_the_rehearsal_compiles_only_the_versions_that_a_recording_needs():
    code = """
import gc, sys
from ecgfeat import rehearsal
assert not {"pandas", "scipy.signal", "scipy.interpolate"} & set(sys.modules)
from ecgfeat.batch import extract
from ecgfeat.datasets import simulate_ecg
from ecgfeat.kernels import _Kernel
def versions():
    return sum(len(kernel.signatures) for kernel in gc.get_objects() if type(kernel) is _Kernel and not kernel.is_inner)
extract([simulate_ecg(70, fs=250).recording], ["prd", "tcrt"], settings={"prd": {"window": 60}})
before = versions()
[call() for call in rehearsal.calls()]
print(before, versions())
"""
    before, after = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.split()
    assert int(before) > 10 and after == before
