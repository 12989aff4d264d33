"""Tell another figure from the same one, drawn from numbers that were rounded differently."""

import contextlib
import math
import re
import zlib

import matplotlib
import numpy as np
from matplotlib import ft2font, image
from scipy import ndimage

SHADE = 0.2  # a smaller change of a colour, from 0 to 1, is antialiasing
PIXELS = 20  # taken for a standard error, when numbers may move by a share of theirs


def comparable(version):
    """Whether we draw as Matplotlib ``version`` did. Other builds bring another FreeType."""
    return matplotlib.__version__ == version and ft2font.__freetype_build_type__ == "local"


def moved_ink(stored, fresh, reach):
    """Return the share of two PNG files' ink that has no match within ``reach`` pixels."""
    ours, theirs = (image.imread(path)[..., :3] for path in (stored, fresh))
    if ours.shape != theirs.shape:
        return 1.0
    window, unmatched = (2 * reach + 1, 2 * reach + 1, 1), False
    for a, b in (ours, theirs), (theirs, ours):
        low, high = ndimage.minimum_filter(b, window), ndimage.maximum_filter(b, window)
        unmatched |= ((a < low - SHADE) | (a > high + SHADE)).any(axis=2)
    ink = (np.minimum(ours, theirs) < 1 - SHADE).any(axis=2)
    return unmatched.sum() / max(ink.sum(), 1)


def lettering(path):
    """Return the text that a PDF file of Matplotlib's draws."""
    drawn = b""
    for stream in re.findall(rb"stream\n(.*?)\nendstream", path.read_bytes(), re.DOTALL):
        with contextlib.suppress(zlib.error):
            content = zlib.decompress(stream)
            for text in re.findall(rb"\bBT\n.*?\bET\b", content, re.DOTALL):
                drawn += b"".join(re.findall(rb"\(((?:\\.|[^\\)])*)\)", text, re.DOTALL))
    return drawn


def figure_differences(stored, fresh, share=0):
    """Compare two PNG files by their pixels, or two PDF files by their lettering."""
    if stored.read_bytes() == fresh.read_bytes():
        return []
    if stored.suffix == ".pdf":
        ignored = rb"[^A-Za-z]" if share else rb"\0"  # the ticks may change with the numbers
        ours, theirs = (re.sub(ignored, b"", lettering(path)) for path in (stored, fresh))
        return [] if ours == theirs else [f"{stored.name}: stored {ours}, computed {theirs}"]
    reach, allowed = (math.ceil(PIXELS * share), 0.05) if share else (1, 0.005)
    moved = moved_ink(stored, fresh, reach)
    return [f"{stored.name}: {moved:.1%} of the ink has moved"] if moved > allowed else []
