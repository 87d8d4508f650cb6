"""How a study falls into pieces that do not depend on each other."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from .._calling import flag_words


@dataclass(frozen=True)
class WhatIf:
    """One combination of the grid's values, and all the flags that it is cleared with."""

    values: dict[str, object]
    flags: dict[str, Any]

    @property
    def name(self) -> str:
        """That of its folder, which stays the same if the grid grows."""
        words = "\n".join(flag_words(dict(sorted(self.flags.items()))))
        return hashlib.sha256(words.encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Piece:
    """Days that are cleared in turn, each from the state in which the one before ended."""

    what_if: WhatIf
    warm_up: list[str]
    counted: list[str]

    @property
    def days(self) -> list[str]:
        return self.warm_up + self.counted


def pieces(what_if: WhatIf, days: list[str], piece_days: int, warm_up_days: int) -> Iterator[Piece]:
    for first in range(0, len(days), piece_days):
        yield Piece(what_if, days[max(0, first - warm_up_days) : first], days[first : first + piece_days])
