"""The exceptions that the package raises on purpose. Each message names its cause."""


class ShimuraError(Exception):
    """The base of all of them. On the command line: exit status 1."""


class InputError(ShimuraError, ValueError):
    """The request is malformed or has no meaning. On the command line: exit status 2."""


class LimitError(InputError):
    """The request is past a limit on size."""


class UnsupportedError(InputError):
    """The request has a meaning, but the methods here do not reach it."""


class CheckError(ShimuraError):
    """An exact check failed, so no result is given."""


class PrecisionError(ShimuraError):
    """Floating point was not enough to steer a search. Callers try again with more digits."""
