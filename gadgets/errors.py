"""Failures that the user can cure. Each message is one line: the cause, then the cure."""


class CsmriError(Exception):
    """Base of the errors that are shown without a traceback."""


class InputError(CsmriError, ValueError):
    """A scan, file or array that cannot be used."""


class ConfigError(CsmriError, ValueError):
    """A config, gadget name or property value that cannot be used."""


class WeightsError(CsmriError):
    """Network weights that are missing or damaged."""
