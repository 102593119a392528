"""The errors and warnings that users meet. Their text is written to be shown as it is."""


class EcgfeatError(ValueError):
    """Bad input, with a message that names the cause."""


class ReadError(EcgfeatError):
    """A file cannot be read. The message names the file and the cause."""


class MeasurementError(EcgfeatError):
    """A recording does not allow a measurement. The message is the reason given beside the NaN."""


class EcgfeatWarning(UserWarning):
    """A result is incomplete or rests on less than was asked for."""
