"""The `tieline` command."""

import signal
import sys

from . import _native
from ._calling import LAUNCHER


def main() -> None:
    # Python's own handler would keep Ctrl-C from the program.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_native.run_program(LAUNCHER, sys.argv[1:]))


if __name__ == "__main__":
    main()
