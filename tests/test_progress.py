import io
import sys
import time

import pytest

from surveymill.core import progress


class Screen(io.StringIO):
    is_terminal = True

    def isatty(self):
        return self.is_terminal


@pytest.mark.parametrize("is_terminal", [True, False])
def test_only_a_terminal_is_shown_progress(monkeypatch, is_terminal):
    screen = Screen()
    screen.is_terminal = is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    for _ in progress.tracked("Reading [b]", range(500 if is_terminal else 20)):
        if "Reading [b]" not in screen.getvalue():
            time.sleep(0.01)
    assert ("Reading [b]" in screen.getvalue()) == is_terminal
    assert sys.stderr is screen
