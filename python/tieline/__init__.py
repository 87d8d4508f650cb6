"""Day-ahead clearing of HVDC-coupled power systems that share frequency reserve.

Each function runs the command of its name, and takes that command's flags as keywords.
"""

from ._case import Area, Case
from ._commands import bench, clear, compare, diff, example, split, verify
from ._errors import Error, InputError, NoScheduleError, TielineWarning
from ._native import VERSION as __version__
from ._outcomes import Benchmark, Comparison, Difference, Verdict
from ._result import Result
from ._study import study

__all__ = [
    "Area",
    "Benchmark",
    "Case",
    "Comparison",
    "Difference",
    "Error",
    "InputError",
    "NoScheduleError",
    "Result",
    "TielineWarning",
    "Verdict",
    "__version__",
    "bench",
    "clear",
    "compare",
    "diff",
    "example",
    "split",
    "study",
    "verify",
]
