"""Running one command in this process, with its progress, its warnings and its errors."""

import json
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from . import _native
from ._errors import InputError, NoScheduleError, TielineWarning

# Unlike `-m`, this does not find a folder named `tieline` in the working directory.
LAUNCHER = [sys.executable, "-c", "import sys; del sys.path[0]; from tieline.__main__ import main; main()"]
# How often Python gets to see a signal.
POLL_MS = 100

Path = str | os.PathLike[str]
Progress = bool | Callable[[str], None] | None


def spelled(value: object) -> str:
    """A value as the command line has it. Nothing, after a key, removes what the key names."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple):
        return json.dumps(value)
    return "" if value is None else str(value)


def flag_words(flags: Mapping[str, object]) -> Iterator[str]:
    for name, value in flags.items():
        flag = "--" + name.rstrip("_").replace("_", "-")
        if value is True:
            yield flag
        elif isinstance(value, Mapping):
            yield from (f"{flag}={key}={spelled(one)}" for key, one in value.items())
        elif isinstance(value, list | tuple):
            yield from (f"{flag}={one}" for one in value)
        elif value is not None and value is not False:
            yield f"{flag}={os.fspath(value) if isinstance(value, os.PathLike) else value}"


def is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def display(progress: Progress) -> Iterator[Callable[[str], None]]:
    """Something that shows one line at a time."""
    if callable(progress):
        yield progress
    elif progress or (progress is None and is_watched()):
        from tqdm import tqdm

        with tqdm(bar_format="{elapsed} {desc}", leave=False, mininterval=0.2, miniters=1) as line:

            def show(text: str) -> None:
                line.set_description_str(text, refresh=False)
                line.update()

            yield show
    else:
        yield lambda _: None


def events(job: _native.Job) -> Iterator[tuple[str, list[str]]]:
    while True:
        if event := job.wait(POLL_MS):
            yield event
            if event[0] in ("done", "bad_input", "failed"):
                return


def warn(message: str) -> None:
    """Blames the first caller outside the package."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, TielineWarning, stacklevel=level)


def call(
    command: str,
    operands: Iterable[Path],
    flags: Mapping[str, object],
    progress: Progress = False,
    scratch: str = "",
) -> str:
    """Returns what the command has printed. Messages leave out the folder `scratch`, which means nothing to the user."""
    job = _native.Job(LAUNCHER, [command, *flag_words(flags), "--", *(os.fspath(operand) for operand in operands)])
    printed: list[str] = []
    try:
        with display(progress) as show:
            for kind, lines in events(job):
                if kind == "printed":
                    printed += lines
                    continue
                lines = [line.replace(scratch + os.sep, "") for line in lines] if scratch else lines
                if kind == "progress":
                    show(lines[0])
                elif kind == "warning":
                    warn(lines[0])
    except BaseException:
        # The run writes its best schedule and ends. A second Ctrl-C leaves it to do so unwatched.
        job.cancel()
        for _ in events(job):
            pass
        raise
    if kind != "done":
        raise (InputError if kind == "bad_input" else NoScheduleError)(*lines)
    return "\n".join(printed)


def answer(
    command: str,
    operands: Iterable[Path],
    flags: Mapping[str, object],
    progress: Progress = False,
    scratch: str = "",
) -> Any:
    """What the command prints with `--json`."""
    return json.loads(call(command, operands, {**flags, "json": True}, progress, scratch))
