"""Work spread over forked processes gives what it would in this one."""

import os
import sys

import numpy as np
import pytest
from support import chord, mask_of

import burstmend
from burstmend.operators._engine import workers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks only on Linux")
PIECES = ["aaaa", "bbb", "cc", "dd", "e"]


@pytest.fixture(autouse=True)
def forking(monkeypatch):
    monkeypatch.setattr(workers, "_may_fork", True)


def test_the_work_is_shared_evenly():
    done = workers.spread(lambda piece: (piece, os.getpid()), PIECES, 2)
    assert sorted(piece for piece, _ in done) == PIECES
    assert sum(len(piece) for piece, process in done if process == os.getpid()) == 6


def test_little_work_is_not_worth_a_fork():
    assert workers.spread(lambda _: os.getpid(), ["a", "b"], 2) == [os.getpid()] * 2


def test_the_work_of_a_child_that_dies_is_done_again():
    parent = os.getpid()
    assert (
        sorted(workers.spread(lambda piece: piece if os.getpid() == parent else os._exit(1), PIECES, 2))
        == PIECES
    )


def test_a_childs_error_is_raised_in_the_parent():
    with pytest.raises(KeyError, match="bbb"):
        workers.spread(lambda piece: {}[piece] if piece == "bbb" else piece, PIECES, 2)


def test_a_repair_is_the_same_in_any_number_of_processes():
    x = chord(80000, 8000, 2)
    lost = mask_of(len(x), *((start, start + 40) for start in range(5000, 75000, 9000)))
    assert np.array_equal(*(burstmend.repair(x, 8000, missing=lost, threads=count) for count in (1, 3)))
