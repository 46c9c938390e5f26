"""A fit leaves the interpreter free, says what it does, and stops when asked."""

import os
import signal
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sgimc_stream import SGIMC
from sgimc_stream._session import Console
from support import frames, quick


def noisy_problem():
    random = np.random.default_rng(1)
    X = random.normal(size=(400, 150))
    return X, X[:, :20] @ random.normal(size=(20, 12)) + 3 * random.normal(size=(400, 12))


def test_ctrl_c_from_another_thread_stops_a_fit_that_then_resumes():
    X, M = noisy_problem()
    options = {"rank": 4, "folds": 3, "steps": 12, "threads": 1, "verbose": 0}
    model = SGIMC(**options, checkpoint="state", checkpoint_every=0, resume=True)
    ended = threading.Event()

    # This thread can act in the middle of the fit only if the fit has released the GIL.
    def interrupt_once_under_way():
        while not ended.wait(0.001):
            if Path("state").exists():
                return os.kill(os.getpid(), signal.SIGINT)

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    thread = threading.Thread(target=interrupt_once_under_way)
    thread.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            model.fit(X, M)
    finally:
        ended.set()
        thread.join()
        signal.signal(signal.SIGINT, earlier)
    assert not hasattr(model, "info_")
    assert Path("state").exists()
    assert_array_equal(model.fit(X, M).predict(X), SGIMC(**options).fit(X, M).predict(X))
    assert not Path("state").exists()


def test_verbose_decides_what_is_said(capsys):
    X, _, M = frames()
    said = []
    for verbose in range(3):
        model = quick(verbose=verbose).fit(X[2:], M)
        output = capsys.readouterr()
        assert output.out == ""
        assert any("left out" in note for note in model.info_["notes"])
        said.append(["left out" in output.err, "distinct columns" in output.err])
    assert said == [[False, False], [True, False], [True, True]]


def test_progress_reaches_the_console(monkeypatch):
    seen = []
    monkeypatch.setattr(Console, "progress", lambda _, *state: seen.append(state))
    SGIMC(2, folds=1, steps=4).fit(*noisy_problem())
    assert seen
    assert all(isinstance(stage, str) and done <= total for stage, done, total in seen)


def test_a_terminal_gets_one_line_that_is_redrawn_and_cleared(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("sgimc_stream._session._SECONDS_BETWEEN_REDRAWS", 0)
    console = Console(1, "folder")
    for done in [1, 4]:
        console.progress("path", done, 4)
    assert capsys.readouterr().err == "\rpath: 1 of 4 (25%)\r" + " " * 18 + "\r"


def test_resources_change_no_result_and_leave_nothing_behind():
    X, _, M = frames()
    quick().fit(X, M).save("one.model")
    quick(threads=3, memory="1.5G", work_dir="scratch").fit(X, M).save("other.model")
    assert Path("one.model").read_bytes() == Path("other.model").read_bytes()
    assert os.listdir("scratch") == []
