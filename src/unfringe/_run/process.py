"""A worker in a process of its own: the parent's handle on it, and its main loop.

It is a plain subprocess. `multiprocessing` would run the caller's script again, or fork a process
that has threads. It ends as soon as its input closes, so it does not outlive a killed parent.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
import warnings
from typing import Any

from .._errors import InputError, marked, warn
from .._system.machine import start_python
from .job import Unit
from .store import Entry


class Died(Exception):
    pass


class Process:
    def __init__(self, threads: int) -> None:
        variables = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        # Each view takes and frees the same large arrays. New pages cost more than kept ones.
        variables |= {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**30)}
        self._child = start_python(
            __name__,
            variables=variables | {"UNFRINGE_NUM_THREADS": str(threads)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is for the parent
        )

    def ask(self, request: bytes | Unit) -> list[Entry]:
        """The first request is a pickled recipe. The others are units."""
        try:
            pickle.dump(request, self._child.stdin)
            self._child.stdin.flush()
            answer, warned = pickle.load(self._child.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError) as error:
            raise Died from error
        for text in warned:
            warn(text)
        if isinstance(answer, BaseException):
            raise answer
        return answer

    def kill(self) -> None:
        self._child.kill()
        self._child.wait()

    def close(self) -> None:
        self.kill()
        for pipe in (self._child.stdin, self._child.stdout):
            with contextlib.suppress(OSError):
                pipe.close()


def _listen(requests: queue.SimpleQueue[Any]) -> None:
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing that a library prints gets among the answers
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[requests], daemon=True).start()
    job = None
    while True:
        answer: Any = []
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as warned:
            try:
                if job is None:
                    job = pickle.loads(requests.get())()
                else:
                    answer = job.compute(unit := requests.get(), job.load(unit))
            except (InputError, MemoryError) as error:
                answer = error
            except Exception:
                answer = RuntimeError(f"A worker failed:\n{traceback.format_exc()}")
        texts = [marked(w.message) for w in warned if w.category is UserWarning]
        try:
            pickle.dump((answer, texts), answers, 5)
            answers.flush()
        except OSError:
            os._exit(0)


if __name__ == "__main__":
    _serve()
