"""Whoever starts the tests, and however, they meet the same signals."""

import signal

import pytest


@pytest.fixture(autouse=True)
def interruptible():
    """A script's background job, as in ``make test &``, ignores SIGINT, and so do its children."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)
