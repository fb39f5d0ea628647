"""Errors that are the user's to mend. The command line prints them without a traceback."""


class InputError(ValueError):
    """A file or an argument cannot be used. The message says where and why."""


class SpecError(InputError):
    """The spec is not valid."""


class ToolError(RuntimeError):
    """A compiler or an emulator is missing, or has failed."""
