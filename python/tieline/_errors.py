"""What can go wrong."""


class Error(Exception):
    """A command has failed. `messages` holds one line for each fault."""

    @property
    def messages(self) -> list[str]:
        return list(self.args)

    def __str__(self) -> str:
        return "\n".join(self.args)


class InputError(Error, ValueError):
    """A file, a table or a flag is wrong."""


class NoScheduleError(Error):
    """The input is sound, but the run has ended without a schedule."""


class TielineWarning(UserWarning):
    """Something that is allowed, but that a user should know of."""
