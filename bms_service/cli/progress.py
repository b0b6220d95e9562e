"""A progress bar on a terminal. Elsewhere, a line now and then, once the work proves long."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SECONDS_BETWEEN_LINES = 10.0


def _in_lines(label: str) -> Callable[[float], None]:
    said_s = time.monotonic()

    def report(share: float) -> None:
        nonlocal said_s
        if time.monotonic() - said_s >= _SECONDS_BETWEEN_LINES:
            said_s = time.monotonic()
            print(f"{label}: {100 * share:.0f} %", file=sys.stderr, flush=True)

    return report


@contextmanager
def busy(label: str) -> Iterator[None]:
    """For work whose length is not known: a line now and then says that it goes on."""
    is_over, started_s = threading.Event(), time.monotonic()

    def report() -> None:
        while not is_over.wait(_SECONDS_BETWEEN_LINES):
            print(f"{label}: {time.monotonic() - started_s:.0f} s so far", file=sys.stderr, flush=True)

    thread = threading.Thread(target=report, daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the share that is done."""
    if not sys.stderr.isatty():
        yield _in_lines(label)
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(label, total=1)
        yield lambda share: progress.update(task, completed=share)
