"""The `spa` command: arguments in, text out.

May import: `runtime`, `cli.commands`.
"""

import atexit
import gc
import os
import signal
import sys

from spa import process
from spa.errors import RuleError, SpaError
from spa.native import ModuleFinder

WRONG = 2
INTERRUPTED = 130
PIPE_CLOSED = 141


def script() -> None:
    """The `spa` program: `main`, with a quicker way in and out."""
    code = None

    @atexit.register  # The first to be registered is the last to run.
    def skip_teardown() -> None:
        # A plugin may count on Python to close its files.
        if code is not None and process.runs_only_spa:
            _drop_unwritable_output()
            os._exit(code)

    sys.meta_path.insert(0, ModuleFinder())
    code = main()
    sys.exit(code)


def main(arguments: list[str] | None = None) -> int:
    """Run one command, and give its exit code. Without arguments, this is the whole process."""
    if arguments is not None:
        return _guarded(arguments, interruptible=False)
    process.runs_only_spa = True
    # A closed standard stream is None in Python, and its number would go to the next file opened.
    for name in ("stdin", "stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "r+"))  # noqa: SIM115
    # Before and after the command's own work, Ctrl-C simply kills. As an exception it would find no
    # one to catch it, or crash an extension module that is being imported.
    interruptible = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if interruptible:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    code = _guarded(sys.argv[1:], interruptible)
    _drop_unwritable_output()
    if process.runs_only_spa:
        gc.freeze()  # Spares the interpreter a last collection, which would close a plugin's files.
    return code


def _run(arguments: list[str], interruptible: bool) -> int:
    from spa.runtime.gc_tuning import long_run

    with long_run():
        from spa.cli.dispatch import chosen

        command = chosen(arguments)
        if not interruptible:
            return command()
        try:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            return command()
        finally:
            signal.signal(signal.SIGINT, signal.SIG_DFL)


def _guarded(arguments: list[str], interruptible: bool) -> int:
    try:
        code = _run(arguments, interruptible)
        sys.stdout.flush()
        return code
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        return PIPE_CLOSED
    except RuleError as error:  # It begins with its place, and lays out its own lines.
        return _refuse(*str(error).split("\n"))
    except SpaError as error:
        return _refuse(f"spa: {error}")
    except MemoryError:
        return _refuse("spa: out of memory; --max-keys and --max-attempts bound what a run holds")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _refuse(f"spa: {place}{error.strerror or error}")
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        return _refuse(f"spa: internal error: {error!r}\nRun it again with PYTHONDEVMODE=1 to see where.")


def _refuse(*messages: str) -> int:
    from spa.cli.terminal import tell

    for message in messages:
        tell(message)
    return WRONG


def _drop_unwritable_output() -> None:
    """Otherwise Python tries again as it exits, and complains."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
