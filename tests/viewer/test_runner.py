"""Jobs off the main thread, and the short wait for quick ones."""

import threading

from qtpy.QtWidgets import QApplication

from napari_histeq.viewer.base.runner import Runner
from support.viewer import (
    settle,
)


def test_a_quick_job_answers_at_once_and_only_once(viewer):
    runner, answers = Runner(), []
    runner.start(threading.current_thread, answers.append, wait_seconds=60)
    assert len(answers) == 1
    assert not runner.is_busy
    settle()
    assert len(answers) == 1
    assert answers[0] is not threading.main_thread()


def test_a_slow_job_is_not_waited_for_nor_cut_short_by_the_last_ones_end(viewer):
    runner, answers, may_end = Runner(), [], threading.Event()
    runner.start(lambda: "quick", answers.append, wait_seconds=60)
    runner.start(lambda: may_end.wait(60) and "slow", answers.append, wait_seconds=0.001)
    QApplication.processEvents()
    assert (answers, runner.is_busy) == (["quick"], True)
    may_end.set()
    settle()
    assert (answers, runner.is_busy) == (["quick", "slow"], False)


def test_a_quick_failure_is_reported_once(viewer):
    runner, messages = Runner(), []
    runner.failed.connect(messages.append)
    runner.start(lambda: int("x"), messages.append, wait_seconds=60)
    settle()
    assert messages == ["invalid literal for int() with base 10: 'x'."]
