"""Read Parquet files with one row a sample."""

from json import JSONDecodeError
from pathlib import Path

from skecg.io.readers.channels import Channels
from skecg.io.readers.frame import frame_source
from skecg.io.readers.registry import needs_extra
from skecg.io.readers.source import Source, check_parsed_size

#: What pandas raises if its notes in the footer are damaged.
_BAD_NOTES = (LookupError, TypeError, UnicodeError, JSONDecodeError)


def open_parquet(path: Path, channels: Channels = None) -> Source:
    """Load a file, once its footer shows that it fits the limit."""
    with needs_extra("parquet", "Parquet"):
        import pyarrow
        import pyarrow.parquet

    try:
        with path.open("rb") as stream, pyarrow.parquet.ParquetFile(stream) as file:
            footer = file.metadata
            unpacked = sum(
                footer.row_group(i).total_byte_size for i in range(footer.num_row_groups)
            )
            check_parsed_size(max(unpacked, 8 * footer.num_rows * footer.num_columns))
            frame = file.read(use_threads=False).to_pandas(use_threads=False)
    except (pyarrow.ArrowException, OSError, *_BAD_NOTES) as error:
        raise ValueError(f"it is truncated, or not a Parquet file ({error}).") from None
    return frame_source(frame, channels)
