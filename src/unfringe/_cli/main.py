"""The entry point, which turns every expected failure into one line and an exit status."""

import gc
import io
import os
import sys
from collections.abc import Sequence

import cyclopts

from .._errors import InputError, Warned, marked
from .._options.option import INVERSE
from .._report.flags import in_flags
from . import terminal
from .commands import app
from .config import with_config

BAD_INPUT, WARNED, INTERRUPTED = 2, 3, 130


def run() -> int:
    """The whole process. Its imports make a million lasting objects, and looking through those
    for garbage, on the way and at the end, would take a sixth of a small retrieval's time."""
    gc.set_threshold(50_000, 50)
    status = main()
    gc.freeze()
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):  # the help has Greek letters, which a stream may lack
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    tokens = list(sys.argv[1:] if arguments is None else arguments)
    try:
        with terminal.messages():
            command, bound, _ = app.parse_args(
                with_config(app, tokens), print_error=False, exit_on_error=False
            )
            return command(*bound.args, **bound.kwargs) or 0
    except InputError as error:
        terminal.say(f"error: {in_flags(marked(error))}")
        return WARNED if isinstance(error, Warned) else BAD_INPUT
    except cyclopts.CycloptsError as error:
        error.verbose = False
        text = f"{' '.join(str(error).split())} See `unfringe --help`."
        if any(token.replace("_", "-").partition("=")[0] == "--delta-beta" for token in tokens):
            text = in_flags(f"There is no flag --delta-beta. {INVERSE}")
        terminal.say(f"error: {text}")
    except MemoryError:
        terminal.say("error: The machine ran out of memory. Try --bin 2 or --crop.")
    except KeyboardInterrupt:
        resumes = tokens[:1] in (["run"], ["scan"], ["tomo"], ["batch"], ["stitch"])
        terminal.say(
            "Interrupted. Run the same command again to resume." if resumes else "Interrupted."
        )
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return BAD_INPUT
