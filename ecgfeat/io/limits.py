"""Bounds well above real use. A file past one is refused before its samples are touched."""

from ecgfeat.errors import ReadError

CHANNELS = 1024
LOWEST_RATE, HIGHEST_RATE = 20.0, 100_000.0  # Hz
DAYS = 90
HEADER_BYTES = 4 * 2**20
SEGMENTS = 20_000
XML_BYTES = 256 * 2**20
XML_DEPTH = 100
XML_ELEMENTS = 1_000_000
WHOLE_FILE_BYTES = 2**31  # formats that cannot be read by range, after decompression
TABLE_BYTES = 256 * 2**20
TABLE_CELLS = 20_000_000


def check_limit(what: str, amount: float, limit: float) -> None:
    if not amount <= limit:
        raise ReadError(f"too many {what}: {amount:,.0f}, and the limit is {limit:,.0f}")
