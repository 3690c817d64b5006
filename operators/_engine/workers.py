"""Spreads independent pieces of work over the cores.

A fill is many short numpy calls, so threads spend their time waiting for the interpreter. Forked processes
do not, and start with the stream's samples already in hand. But a library must not fork its host unasked.
"""

import os
import pickle
import signal
import sys
from collections.abc import Callable, Sequence, Sized
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import TypeVar

Work = TypeVar("Work", bound=Sized)
Result = TypeVar("Result")

_LEAST_SHARE = 3  # less work than this is done sooner than a process is forked
_may_fork = False


def allow_forking() -> None:
    """For a program that owns its process, as the command does. Only on Linux is a fork safe with BLAS."""
    global _may_fork
    _may_fork = sys.platform == "linux"


def spread(function: Callable[[Work], Result], pieces: Sequence[Work], workers: int) -> list[Result]:
    """The results, in any order. A piece's length is its cost. `function` must have no other effect."""
    # With the longest first, the workers finish together.
    pieces = sorted(pieces, key=len, reverse=True)
    if not _may_fork:
        with ThreadPoolExecutor(workers) as pool:
            return list(pool.map(function, pieces))
    count = max(min(workers, len(pieces), sum(map(len, pieces)) // _LEAST_SHARE), 1)
    shares: list[list[Work]] = [[] for _ in range(count)]
    for piece in pieces:
        min(shares, key=lambda share: sum(map(len, share))).append(piece)
    with ExitStack() as stack:
        others = [_start(function, share, stack) for share in shares[1:]]
        results = [function(piece) for piece in shares[0]]
        for collect in others:
            results += collect()
    return results


def _start(
    function: Callable[[Work], Result], share: list[Work], stack: ExitStack
) -> Callable[[], list[Result]]:
    """Returns what collects the results. If the child fails, that does the work itself, and so raises why."""

    def work() -> list[Result]:
        return [function(piece) for piece in share]

    reading, writing = os.pipe()
    pipe = stack.enter_context(os.fdopen(reading, "rb"))
    with open(writing, "wb") as results:
        try:
            child = os.fork()
        except OSError:
            return work
        if not child:
            try:
                pipe.close()  # or a write would wait for ever once the parent is gone
                pickle.dump(work(), results, pickle.HIGHEST_PROTOCOL)
                results.flush()
            finally:
                os._exit(0)  # the parent's files and handlers are not ours to close
    stack.callback(os.waitpid, child, 0)
    stack.callback(os.kill, child, signal.SIGKILL)

    def collect() -> list[Result]:
        try:
            return list(pickle.load(pipe))
        except (EOFError, pickle.UnpicklingError):
            return work()

    return collect
