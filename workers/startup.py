"""Keeping the garbage collector out of a process's start and end, of which it took about a third."""

import atexit
import gc


def skip_last_collection() -> None:
    """The system frees a process's memory anyway."""
    atexit.register(gc.freeze)


def hold_collection() -> None:
    """While libraries are imported, which makes many lasting objects and little garbage."""
    gc.disable()


def resume_collection() -> None:
    """If it is held. What exists by now is never searched again."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()
