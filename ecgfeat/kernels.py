"""`compiled`, through which every loop that numba compiles is declared."""

import atexit
import gc
import itertools
import multiprocessing
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from tqdm import tqdm

from ecgfeat.files import private_folder, taking_turns

_NOTICE = "Compiling ecgfeat's kernels for this machine. This takes some seconds, once after installing."
_PATIENCE = 120  # s, for a process that was suspended while compiling
_MOST_REHEARSALS, _IS_REHEARSAL = 3, "ECGFEAT_REHEARSAL"


def compiled(
    function: Callable[..., Any] | None = None, /, *, inner: bool = False, allocates: bool = False, **options: Any
) -> Any:
    """As `numba.njit` without the GIL and with NumPy's division, compiled once on first use and kept on disk.

    A kernel makes no array: its caller passes the results' and the scratch arrays. One that `allocates`, with
    `np.empty` or an array expression, must count references to every array, and takes twice as long to compile.
    An `inner` kernel is called only by other kernels, and is spared the code that converts Python's arguments.
    """
    if function is None:
        return partial(compiled, inner=inner, allocates=allocates, **options)
    if numba.config.DISABLE_JIT:
        return function
    lean = {"_nrt": allocates, "no_rewrites": not allocates, "no_cfunc_wrapper": True, "no_cpython_wrapper": inner}
    # An inner kernel that is not inlined exists twice, optimised differently. The process that compiles would call one
    # and those that load the cache the other, and under fastmath they round differently.
    lean["forceinline"] = inner
    options = {"nopython": True, "nogil": True, "error_model": "numpy", **lean, **options}
    kernel = _Kernel(function, targetoptions=options)
    kernel.is_inner = inner
    kernel.find_cache()
    return kernel


class _Kernel(CPUDispatcher):
    is_inner = False

    def find_cache(self) -> None:
        """Numba's own places, or else the temporary files. Without any, each process compiles for itself."""
        try:
            self.enable_caching()
        except RuntimeError:
            if folder := private_folder():
                usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder / "numba")
                with suppress(RuntimeError):
                    self.enable_caching()
                numba.config.CACHE_DIR = usual

    def compile(self, sig: Any) -> Any:
        """Under a lock, so that the other workers wait and then find the kernel in the cache."""
        folder = self.stats.cache_path
        if folder and not any(Path(folder).glob(f"*.{self.__name__}-*")):  # known before numba's slow start
            _announce(self)
        turn = taking_turns(Path(folder, f"{self.__name__}.lock"), _PATIENCE) if folder else nullcontext()
        with global_compiler_lock, _without_collecting():
            self.targetctx.refresh()  # slow the first time, and no reason for others to wait
            with turn, event.install_listener("numba:compile", _FirstCompilation(self)):
                try:
                    return super().compile(sig)
                except OSError:  # a full disk: the kernel is compiled, only not kept
                    return super().compile(sig)
                except Exception as error:
                    if "NRT" in str(error) or "Only accept returning of array" in str(error):
                        error.add_note(f"{self.__name__} makes an array: pass it in, or declare allocates=True.")
                    raise

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """One version for all integers, where numba would compile another for each constant that a kernel passes."""
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)

    def _compile_for_args(self, *args: Any, **kws: Any) -> Any:
        if self.is_inner:  # numba would crash the process
            raise TypeError(f"{self.__name__} is an inner kernel, which Python cannot call")
        return super()._compile_for_args(*args, **kws)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """The compiler's many small objects have Python search everything else for garbage: a tenth of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _FirstCompilation(event.Listener):
    def __init__(self, kernel: _Kernel) -> None:
        self._kernel = kernel

    def on_start(self, _: Any) -> None:
        _announce(self._kernel)

    def on_end(self, _: Any) -> None:
        pass


def _announce(kernel: _Kernel) -> None:
    """Tell the user, and set the other cores to work, when the first kernel must be compiled."""
    if _is_first():
        if not os.environ.get("ECGFEAT_QUIET") and sys.stderr is not None:
            tqdm.write(_NOTICE, file=sys.stderr)
        if kernel.stats.cache_path and kernel.py_func.__module__.startswith("ecgfeat."):
            _rehearse()


_calls = itertools.count()


def _is_first() -> bool:
    """True once for a program and all its workers."""
    if next(_calls) or os.environ.get(_IS_REHEARSAL):
        return False
    if folder := private_folder():
        program = str((multiprocessing.parent_process() or multiprocessing.current_process()).pid)
        last = folder / "announced"
        with suppress(OSError):
            if last.exists() and last.read_text() == program and time.time() - last.stat().st_mtime < _PATIENCE:
                return False
            last.write_text(program)
    return True


def _rehearse() -> None:
    """Have the other cores compile what comes later. Should that fail, this process does it when it gets there."""
    count = 0 if getattr(sys, "frozen", False) else min(joblib.cpu_count() - 1, _MOST_REHEARSALS)
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    environment, nowhere = os.environ | {_IS_REHEARSAL: "1", "PYTHONPATH": path}, subprocess.DEVNULL
    for turn in range(count):
        command = [sys.executable, "-P", "-m", "ecgfeat.rehearsal", str(turn), str(count)]
        with suppress(OSError, TypeError):  # an embedded Python may have no executable
            child = subprocess.Popen(command, env=environment, stdin=nowhere, stdout=nowhere, stderr=nowhere)
            atexit.register(child.wait)
            atexit.register(child.terminate)
