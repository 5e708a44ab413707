"""Workers in processes of their own.

loky starts them, since `multiprocessing` would run the caller's script again, or fork a process
that has threads. Each has a pipe to itself: loky's executor hangs if a worker is killed while it
sends a large result, where a pipe just ends.
"""

import contextlib
import functools
import multiprocessing
import os
import pickle
import signal
import threading
import time
import traceback
from collections.abc import Callable
from multiprocessing.connection import wait
from typing import Any

import cloudpickle
import psutil
from loky.backend.process import LokyProcess

from .._errors import InputError, marked
from .._findings import Findings
from .._system.machine import child_variables
from .._system.threads import heed_stop
from .job import Entry, Job, Worker

VARIABLES = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    # Each view takes and frees the same large arrays. New pages cost more than kept ones.
    "MALLOC_MMAP_MAX_": "0",
    "MALLOC_TRIM_THRESHOLD_": str(2**30),
}


class Died(Exception):
    pass


class Processes:
    """Each has `threads` cores. They are `usable` until one has failed to start."""

    def __init__(self, job: Job, threads: int, findings: Findings) -> None:
        self.usable, self._job, self._lock = True, job, threading.Lock()
        self._variables = child_variables() | VARIABLES | {"UNFRINGE_NUM_THREADS": str(threads)}
        self._started, self._findings = list[Any](), findings

    def start(self) -> Callable[[Any], list[Entry]] | None:
        """Return a worker, or None after a finding."""
        try:
            with self._lock:
                heed_stop()
                ours, theirs = multiprocessing.Pipe()
                with theirs:
                    process = LokyProcess(
                        target=_serve, args=[theirs], env=self._variables, daemon=True
                    )
                    process.start()
                self._started.append(process)
            # On Windows, the pipe does not end if the process dies before it has taken its end.
            if ours not in wait([ours, process.sentinel]):
                raise Died
            _answer(ours)
            _ask(ours, self._job)
            return functools.partial(_ask, ours)
        except Died:
            process.join()
            heed_stop()  # killed by us
            if process.exitcode == -9:  # by the system, for its memory
                raise
            cause = f"one ended with status {process.exitcode}"
        except Exception as error:
            cause = marked(error).strip().rpartition("\n")[2]
        if self.usable:
            self.usable = False
            self._findings.add("no-processes", cause=cause)
        return None

    def kill(self) -> None:
        with self._lock:
            for process in self._started:
                with contextlib.suppress(psutil.NoSuchProcess):
                    if process.is_alive():
                        psutil.Process(process.pid).kill()
                process.join()


def _ask(connection: Any, request: Any) -> list[Entry]:
    """The first request is the job. The others are its tasks."""
    message = cloudpickle.dumps(request)
    try:
        connection.send_bytes(message)
    except OSError as error:
        raise Died from error
    return _answer(connection)


def _answer(connection: Any) -> list[Entry]:
    try:
        answer = connection.recv()
    except (OSError, EOFError) as error:
        raise Died from error
    if isinstance(answer, BaseException):
        raise answer
    return answer


def _serve(connection: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    worker = None
    with contextlib.suppress(OSError, EOFError):
        connection.send([])  # ready
        while True:
            request: Any = connection.recv_bytes()
            answer: Any = []
            try:
                request = pickle.loads(request)
                if worker is None:
                    worker = Worker(request)
                else:
                    answer = worker(request)
            except (InputError, MemoryError) as error:
                answer = error
            except Exception:
                answer = RuntimeError(f"A worker failed:\n{traceback.format_exc()}")
            connection.send(answer)


def _end_with_the_parent() -> None:
    """An idle worker sees its pipe end when the parent is killed, but a busy one would go on.

    Windows gives an orphan no new parent, and elsewhere a killed parent may stay as a zombie.
    """
    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(os.getppid())
        while os.getppid() == parent.pid and parent.is_running():
            time.sleep(0.1)
    os._exit(0)
