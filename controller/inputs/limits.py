"""The most that a scenario or trace may hold. Past these, readers refuse at once."""

MIB = 1 << 20

MAX_DOCUMENT_BYTES = 32 * MIB
"""TOML, JSON and XML, which are parsed whole."""
MAX_TRACE_BYTES = 256 * MIB
"""Both as stored and once decompressed."""
MAX_NESTING = 64
MAX_LINKS = 1_000_000
MAX_ROWS = 5_000_000
MAX_NAME_BYTES = 200
MAX_NUMBER_CHARACTERS = 3500
"""Python reads any hexadecimal number, but cannot print one of over 4,300 decimal digits."""
MAX_SLOT = 10**12
MAX_COORDINATE = 1e9
MAX_SECONDS = 1e12
