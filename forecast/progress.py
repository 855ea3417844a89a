"""Progress bars on standard error. They show only in a terminal, and vanish when the work is done."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_lock = threading.Lock()


@cache
def _display() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    return Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty())


def clear() -> None:
    """Take down any bars that other threads still show, and give the cursor back."""
    if _display.cache_info().currsize:
        _display().stop()


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Show a bar, and yield the function that advances it. Bars may nest, and run in several threads.

    One without a total only says that work goes on, and so gives way to any that starts within it.
    """
    if not sys.stderr.isatty():
        yield lambda amount: None
        return
    display = _display()
    with _lock:
        display.start()
        task = display.add_task(description, total=total)
        _give_way(display)
    try:
        yield lambda amount: display.advance(task, amount)
    finally:
        with _lock:
            display.remove_task(task)
            _give_way(display)
            if not display.tasks:
                display.stop()


def _give_way(display: "Progress") -> None:
    tasks = display.tasks
    for task in tasks:
        display.update(task.id, visible=task.total is not None or task is tasks[-1])
