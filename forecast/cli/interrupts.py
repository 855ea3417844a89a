"""Make Ctrl-C end a run, whichever library it lands in."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn


@contextmanager
def interruptible() -> Iterator[None]:
    """After Ctrl-C, the block raises KeyboardInterrupt.

    Left alone, numba's compiler drops that exception in a callback, and then goes on or fails with another.
    """
    is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed, earlier_hook = False, sys.unraisablehook

    def on_signal(*_: object) -> NoReturn:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def on_dropped(dropped: "sys.UnraisableHookArgs") -> None:
        if dropped.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGINT)).start()
        elif not pressed:
            earlier_hook(dropped)

    signal.signal(signal.SIGINT, on_signal)
    sys.unraisablehook = on_dropped
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN if pressed else signal.default_int_handler)
        sys.unraisablehook = earlier_hook
        if pressed:
            raise KeyboardInterrupt
