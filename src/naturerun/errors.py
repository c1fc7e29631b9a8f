"""The error that users are meant to read."""


class InputError(ValueError):
    """A file, option or job that cannot be used. The message names the cause and, where known, the fix."""
