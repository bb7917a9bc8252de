"""The largest tables that are read whole. The longest row of text is set in the Rust crate."""

from ..._base.errors import PoolrsError

MAX_BYTES = 2 << 30
MAX_ROWS = 20_000_000


def check_bytes(count: int, name: str) -> None:
    """Refuse a file that holds too much, once unpacked."""
    if count > MAX_BYTES:
        raise PoolrsError(
            f"{name} holds more than the maximum of {MAX_BYTES / (1 << 30):g} GiB, unpacked. Save "
            "only the columns that you need, or load it yourself and use PooledData.from_frame."
        )


def check_rows(count: int, name: str) -> None:
    """Refuse a table that is too long."""
    if count > MAX_ROWS:
        raise PoolrsError(
            f"{name} has more than the maximum of {MAX_ROWS:,} rows. Check that it is the right "
            "file, or load it yourself and use PooledData.from_frame."
        )
