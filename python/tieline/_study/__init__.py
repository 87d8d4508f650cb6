"""Many days, or many what-ifs, cleared side by side on Dask."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from .. import _calling
from .._case import Source, Stored
from .._errors import InputError, NoScheduleError
from .._native import VERSION
from .archive import pack_case
from .plan import Piece, WhatIf, pieces
from .record import Record
from .task import clear_day

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client, Future

# With these, a day's schedule does not depend on how fast its worker is.
REPEATABLE = {"work_limit": 1, "time_limit": 86_400, "threads": 1}
# A study sets these for each day itself.
RESERVED = ("agent", "continue_", "deadline", "dry_run", "metrics_file", "start_from", "write_mps")
# More days than any profile has.
ONE_PIECE = 1_000_000


def study(
    case: Source,
    out: _calling.Path,
    *,
    days: int | None = None,
    day: object = None,
    grid: Mapping[str, Sequence[object]] | None = None,
    piece_days: int = 7,
    warm_up_days: int = 1,
    workers: int | None = None,
    cluster: str | Client | None = None,
    progress: _calling.Progress = None,
    **flags: Any,
) -> pd.DataFrame:
    """Clears `days` days under every combination of the values in `grid`, and returns a row for each.

    The keys of `grid` are those of `set`. The days are cut into pieces of `piece_days`, which run side by side, each after
    `warm_up_days` that are not counted. If a store hands energy on from day to day, they are one piece. `cluster` is a Dask
    scheduler's address or a client; without it, `workers` processes start here.
    Each day is kept in `out` as it ends, and the same call goes on from those.
    """
    if refused := [flag for flag in RESERVED if flag in flags]:
        raise InputError(f"a study cannot take {', '.join(refused)}")
    if piece_days < 1 or warm_up_days < 0:
        raise InputError("piece_days is at least 1, and warm_up_days at least 0")
    if workers is not None and (cluster is not None or workers < 1):
        raise InputError("workers is at least 1, and a cluster has its own")
    stored = Stored(case, flags)
    flags = {**REPEATABLE, **flags}
    what_ifs = list(combinations(grid or {}, flags))
    span = {"day": day, "days": stored.days if days is None else days, "out": stored.out(None), "dry_run": True}
    cutting = {"piece_days": piece_days, "warm_up_days": warm_up_days}
    if any(carries_energy(stored, what_if) for what_if in what_ifs):
        cutting = {"piece_days": ONE_PIECE, "warm_up_days": 0}
    plan: list[Piece] = []
    for what_if in what_ifs:
        trials = stored.answer("clear", [stored.path], {**what_if.flags, **span})
        plan += pieces(what_if, [trial["subject"] for trial in trials], **cutting)

    packed = pack_case(stored.path)
    record = Record(out, packed, plan, cutting)
    if unfinished := [piece for piece in plan if record.next_day(piece)]:
        from dask.system import CPU_COUNT

        record.require_own_version()
        workers = min(workers or CPU_COUNT, len(unfinished))
        with connected(cluster, workers) as client, _calling.display(progress) as show:
            run(client, packed, record, unfinished, show)
    return record.table()


def carries_energy(stored: Stored, what_if: WhatIf) -> bool:
    """Whether a piece that starts afresh would make stored energy, or lose it."""
    return bool(stored.answer("check", [stored.path], {"set": what_if.flags["set"]})["carries_energy"])


def combinations(grid: Mapping[str, Sequence[object]], flags: dict[str, Any]) -> Iterator[WhatIf]:
    for key, values in grid.items():
        if isinstance(values, str) or not hasattr(values, "__len__") or len(values) == 0:
            raise InputError(f"the grid needs a list of values for {key}")
    common = flags.get("set") or []
    common = (
        [f"{key}={_calling.spelled(value)}" for key, value in common.items()] if isinstance(common, Mapping) else common
    )
    for values in itertools.product(*grid.values()):
        chosen = dict(zip(grid, values, strict=True))
        own = [f"{key}={_calling.spelled(value)}" for key, value in chosen.items()]
        yield WhatIf(chosen, {**flags, "set": [*([common] if isinstance(common, str) else common), *own]})


@contextmanager
def connected(cluster: str | Client | None, workers: int) -> Iterator[Client]:
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        if cluster is None:
            local = LocalCluster(n_workers=workers, threads_per_worker=1, dashboard_address=None, host="127.0.0.1")
            cluster = stack.enter_context(local).scheduler_address
        try:
            client = stack.enter_context(Client(cluster, set_as_default=False)) if isinstance(cluster, str) else cluster
        except OSError as error:
            raise InputError(f"no Dask scheduler answers at {cluster}: {error}") from None
        yield client


def run(client: Client, packed: bytes, record: Record, unfinished: list[Piece], show: Callable[[str], None]) -> None:
    """Each piece has one day under way. Dask runs it again if its worker is lost."""
    from distributed import KilledWorker, as_completed

    # Unlike scattered data, the result of a task can be made again.
    case = client.submit(bytes, packed)
    under_way: dict[Future, tuple[Piece, str]] = {}
    arrivals = as_completed(loop=client.loop)

    def go_on(piece: Piece) -> None:
        if day := record.next_day(piece):
            future = client.submit(
                clear_day, VERSION, case, day, piece.what_if.flags, record.state_before(piece, day), pure=False
            )
            under_way[future] = (piece, day)
            arrivals.add(future)

    try:
        for piece in unfinished:
            go_on(piece)
        show(record.describe())
        for future in arrivals:
            piece, day = under_way.pop(future)
            try:
                record.keep(piece, day, future.result())
            except KilledWorker as error:
                raise NoScheduleError(f"{day} has ended every worker that tried it: {error}") from None
            go_on(piece)
            show(record.describe())
    finally:
        client.cancel(list(under_way))
