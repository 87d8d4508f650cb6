"""The commands, as functions."""

from __future__ import annotations

import pathlib
from typing import Any

from ._calling import Path, Progress, answer, call
from ._case import Scratch, Source, Stored
from ._errors import InputError
from ._outcomes import Benchmark, Comparison, Difference, Verdict
from ._result import Result


def example(name: str, folder: Path) -> pathlib.Path:
    """Writes a bundled case, such as `two-area`, and returns its folder."""
    call("example", [name, folder], {})
    return pathlib.Path(folder)


def split(case: Source, operators: Path, out: Path) -> pathlib.Path:
    """Writes the case with a folder for each operator, and returns it. The table has area, bus and operator."""
    stored = Stored(case, {})
    call("split", [stored.path], {"operators": operators, "out": out})
    return pathlib.Path(out)


def with_all_days(stored: Stored, flags: dict[str, Any]) -> dict[str, Any]:
    """A network is cleared over all its snapshots, unless days are named."""
    return flags if "day" in flags else {"days": stored.days, **flags}


def clear(case: Source, *, out: Path | None = None, progress: Progress = None, **flags: Any) -> Result:
    """Clears a case. Without `out`, its files last as long as the result does.

    `set` maps keys of the case to other values. `progress` may be a function that takes each line.
    """
    stored = Stored(case, flags)
    if flags.get("dry_run"):
        raise InputError("a dry run has no result; use the command for it")
    stored.answer("clear", [stored.path], {**with_all_days(stored, flags), "out": stored.out(out)}, progress)
    return Result._of(stored.out(out), stored)


def verify(case: Source | Result, results: Result | Path | None = None, **flags: Any) -> Verdict:
    """Checks results against their case. A result that `clear` has returned knows its case, and may stand alone."""
    if isinstance(case, Result):
        stored, results = case._case, case
    else:
        stored = Stored(case, flags)
    if stored is None or results is None:
        raise InputError("verify needs a case and its results")
    return Verdict(stored.answer("verify", [stored.path, results], flags))


def compare(case: Source, *, out: Path | None = None, progress: Progress = None, **flags: Any) -> Comparison:
    """Clears a case under each of the four schemes."""
    stored = Stored(case, flags)
    printed = stored.answer(
        "compare", [stored.path], {**with_all_days(stored, flags), "out": stored.out(out)}, progress
    )
    schemes = [summary["scheme"] for summary in printed["summaries"]]
    return Comparison(stored.out(out), {scheme: Result._of(stored.out(out) / scheme, stored) for scheme in schemes})


def bench(case: Source, *, out: Path | None = None, progress: Progress = None, **flags: Any) -> Benchmark:
    """Measures the decomposed method against central solves of one day, each in a process of its own."""
    stored = Stored(case, flags)
    printed = stored.answer("bench", [stored.path], {**flags, "out": stored.out(out)}, progress)
    return Benchmark(stored.out(out), printed, stored.scratch)


def diff(first: Result | Path, second: Result | Path, *, out: Path | None = None) -> Difference:
    """Says what changed from one result to another. `out` names a file for the page."""
    scratch = Scratch()
    page = scratch.path / "diff.html" if out is None else pathlib.Path(out).absolute()
    return Difference(page, answer("diff", [first, second], {"out": page}), scratch)
