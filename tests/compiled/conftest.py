import pytest


@pytest.fixture
def everything_is_long(monkeypatch):
    """Let the default choice treat a short run as it would a long one."""
    monkeypatch.setattr("svie.compiled.choice._WORTHWHILE", 0)
