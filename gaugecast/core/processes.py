"""Work in other Python processes, for what holds the interpreter too much for threads.

`multiprocessing` would either fork a process that has threads, or import the user's script again.
"""

import os
import pickle
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

from gaugecast.errors import GaugecastError

_Result = TypeVar("_Result")
# Ctrl-C reaches the whole group, and it is the parent that answers it.
_START = (
    "import pickle, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from gaugecast.core.processes import serve; serve()"
)
_ONE_CORE = dict.fromkeys(("GAUGECAST_CORES", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
# glibc then keeps freed arrays of up to 32 MB for the next date, which spares their page faults.
_KEEPING_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**29)}


def in_processes(
    work: Callable[[Any], Iterable[_Result]], parts: Sequence[Any]
) -> Generator[tuple[int, _Result], None, None]:
    """Each part's number with each result of `work(part)`, as they come. A part has a process and a
    core of its own. An error in any is raised here, and ends the rest."""
    heard: SimpleQueue[tuple[int, str, Any]] = SimpleQueue()
    children, talks = [], []
    try:
        for number, part in enumerate(parts):
            child = subprocess.Popen(
                [sys.executable, "-P", "-c", _START],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**_KEEPING_MEMORY, **os.environ, **_ONE_CORE},
            )
            children.append(child)
            talks.append(threading.Thread(target=_talk, args=(child, number, work, part, heard)))
            talks[-1].start()
        for _ in parts:
            while (message := heard.get())[1] == "result":
                yield message[0], message[2]
            if message[1] == "error":
                raise message[2]
    finally:
        for child in children:
            child.kill()
        for talk in talks:
            talk.join()


def _talk(
    child: "subprocess.Popen[bytes]", number: int, work: Any, part: Any, heard: SimpleQueue[Any]
) -> None:
    """Puts the child's results among those `heard`, and then one "end" or "error"."""
    assert child.stdin and child.stdout
    try:
        for sent in (sys.path, (work, part)):
            pickle.dump(sent, child.stdin, pickle.HIGHEST_PROTOCOL)
        child.stdin.close()
        while (message := pickle.load(child.stdout))[0] == "result":
            heard.put((number, *message))
    except (EOFError, OSError, pickle.UnpicklingError):
        child.kill()
        lost = GaugecastError(
            f"A process that shared the work ended with status {child.wait()}, perhaps for want of "
            "memory. Set GAUGECAST_CORES=1 to do without such processes."
        )
        message = "error", lost
    except Exception as error:
        message = "error", error
    heard.put((number, *message))
    with suppress(OSError), child:
        child.kill()


def serve() -> None:
    """The child's side. Once its parent has gone, it ends at its next result."""
    # Whatever the work prints must not get among the results.
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def send(*message: Any) -> None:
        results.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
        results.flush()

    try:
        work, part = pickle.load(sys.stdin.buffer)
        for result in work(part):
            send("result", result)
        send("end", None)
    except BrokenPipeError:
        os._exit(1)
    except Exception as error:
        error.add_note(traceback.format_exc())
        send("error", error)
