"""The one way in which kernels are compiled, and when: a little work is interpreted, so that it never waits."""

import functools
import inspect
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, Generic, ParamSpec, TypeVar, cast

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")

WORTH_LOADING = 200_000
"""Array elements that a process may interpret in about the time that it takes to load the compiled kernels."""
WORTH_COMPILING = 5_000_000
"""Array elements that take as long to interpret as compiling does, which happens once after installing."""


class _Process:
    """What this process has interpreted so far."""

    elements = 0
    calls: ClassVar[dict["_Kernel[..., Any]", tuple[Any, ...]]] = {}
    """Each kernel's latest arguments."""
    compiles = False
    """Whether every kernel now runs compiled."""
    thread = threading.local()
    """Marks a thread that is inside an interpreted kernel, so that the kernels which that calls are too."""


def always_compile() -> None:
    """Use compiled kernels from now on, as a service or a training must, whose work is never small."""
    _Process.compiles = True


class _Kernel(Generic[P, R]):
    """A function that is interpreted while the process has done little work, and compiled by Numba after that."""

    def __init__(self, function: Callable[P, R]) -> None:
        functools.update_wrapper(self, function)
        self._function = function

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        if _Process.compiles:
            return cast(R, self._compiled(*args, **kwargs))
        if getattr(_Process.thread, "is_interpreting", False):
            return self._function(*args, **kwargs)
        _Process.elements += _elements(args)
        if _Process.elements > WORTH_COMPILING:
            _compile_all_so_far()
        if _Process.compiles or (_Process.elements > WORTH_LOADING and self._is_cached):
            return cast(R, self._compiled(*args, **kwargs))
        _Process.calls[self] = args
        _Process.thread.is_interpreting = True
        try:
            with np.errstate(all="ignore"):  # As compiled code does.
                return self._function(*args, **kwargs)
        finally:
            _Process.thread.is_interpreting = False

    @functools.cached_property
    def _compiled(self) -> Any:
        """The compiled function, with a disk cache, and without the GIL so that requests and folds run side by side."""
        import numba  # Importing it takes longer than a small estimate does.

        return numba.njit(cache=True, nogil=True, error_model="numpy")(self._function)

    @functools.cached_property
    def _is_cached(self) -> bool:
        """Whether Numba's disk cache has this function, compiled since its source file last changed."""
        if not hasattr(self._compiled, "stats"):  # NUMBA_DISABLE_JIT is set.
            return False
        source = Path(inspect.getfile(self._function))
        indexes = Path(self._compiled.stats.cache_path).glob(f"{source.stem}.{self._function.__name__}-*.nbi")
        return any(index.stat().st_mtime >= source.stat().st_mtime for index in indexes)

    @property
    def _numba_type_(self) -> Any:
        """Lets Numba take this for the compiled function, when one kernel calls another."""
        return self._compiled._numba_type_


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function of arrays and numbers for Numba to compile, once there is enough work to pay for that.

    To give the same bits either way, it must take exponentials and logarithms from `math`, and square without `**`.
    """
    return _Kernel(function)


def _compile_all_so_far() -> None:
    """Compile each kernel that was interpreted, so that it is in the cache for the next process too."""
    import numba

    always_compile()
    calls, _Process.calls = _Process.calls, {}
    for called, arguments in list(calls.items()):
        if hasattr(called._compiled, "compile"):  # Unless NUMBA_DISABLE_JIT is set.
            called._compiled.compile(tuple(map(numba.typeof, arguments)))


def _elements(arguments: tuple[Any, ...]) -> int:
    """Count the array elements in a kernel's arguments, as a measure of its work.

    Tuples are searched too, and anything that is not an array counts as one.
    """
    return sum(
        _elements(argument) if isinstance(argument, tuple) else getattr(argument, "size", 1) for argument in arguments
    )
