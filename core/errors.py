"""Failures that a user can act on. Each message names the cause and a remedy."""


class GcnetError(Exception):
    """The base of every failure that the command line reports without a traceback."""

    exit_status = 1


class InputError(GcnetError, ValueError):
    """A file or an argument cannot be used as it is."""

    exit_status = 2


class MissingToolError(GcnetError):
    """A compiler, an emulator or an optional package is not installed."""

    exit_status = 2


class NoSolutionError(GcnetError):
    """The optimal-control problem could not be solved."""


class FlightError(GcnetError):
    """A flight, or the code that flies it, failed."""
