"""The kernel that the runner starts. It runs as a script, and imports nothing of the package."""

import atexit
import contextlib
import gc
import logging
import os
import shutil
import sys
import threading

import psutil

_STDIN = 0


def kill_family(pid: int) -> None:
    """End a process and all that it has started."""
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        for member in [*process.children(recursive=True), process]:
            with contextlib.suppress(psutil.Error):
                member.kill()


def _end_with_the_runner(pipe: int, temporary_folders: list[str]) -> None:
    os.read(pipe, 1)  # returns when the runner closes its end, or dies
    for folder in temporary_folders:
        shutil.rmtree(folder, ignore_errors=True)
    kill_family(os.getpid())


def main() -> None:
    """Serve one notebook. The standard input is a pipe that lasts as long as the runner."""
    # As in Jupyter, IPython will put the notebook's folder on the path. Ours must not be there.
    if not sys.flags.safe_path:
        del sys.path[0]

    pipe = os.dup(_STDIN)
    os.dup2(os.open(os.devnull, os.O_RDONLY), _STDIN)
    folders = [os.environ["SVIE_OUT"], os.environ["IPYTHONDIR"]]
    threading.Thread(target=_end_with_the_runner, args=(pipe, folders), daemon=True).start()

    # What Matplotlib says of this machine's settings and font cache is no part of the results.
    logging.getLogger("matplotlib").addFilter(lambda record: False)
    logging.getLogger("matplotlib.font_manager").addFilter(
        lambda record: "font cache" not in record.getMessage()
    )

    # Nobody will debug or complete here, and imports make many objects but little garbage.
    sys.modules.update(dict.fromkeys(["debugpy", "jedi"]))  # type: ignore[arg-type]
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)  # nor need the last collections walk through them
    from ipykernel.kernelapp import IPKernelApp

    IPKernelApp.launch_instance()


if __name__ == "__main__":
    main()
