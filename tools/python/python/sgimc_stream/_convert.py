"""The command `convert`."""

from typing import NamedTuple

from . import _native
from ._session import allow_many_open_files, open_session
from ._source import Path, Source, as_source, is_path, reading


class Summary(NamedTuple):
    """The size of a matrix of features."""

    rows: int
    features: int
    nonzeros: int


def convert(
    inputs: Path | list[Path] | Source,
    output: Path,
    *,
    memory: int | str | None = None,
    threads: int | None = None,
    work_dir: Path | None = None,
    verbose: int = 1,
) -> Summary:
    """Read files or folders as one matrix of features, and write it to `output`.

    The output is a Parquet file if its name ends in ``.parquet``, and otherwise a store folder.
    The other arguments are those of `SGIMC`.
    """
    source = as_source(inputs)
    paths = [source.data] if is_path(source.data) else list(source.data)
    allow_many_open_files()
    with open_session(memory, threads, work_dir, verbose) as session:
        return Summary(*_native.convert(session.job, paths, output, reading(source)))
