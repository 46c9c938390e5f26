"""A task's features as the matrix that the peers take."""

from pathlib import Path

import pandas as pd
from data.tasks import Bench
from scipy import sparse


def feature_matrix(
    bench: Bench, path: Path | None, rows: pd.Index
) -> sparse.csr_matrix:
    """A line for each of `rows`, from a store, a long Parquet file or a wide CSV file."""
    if path is None:
        return sparse.csr_matrix((len(rows), 0))
    if path.is_dir():
        path = bench.converted(path, f"{path.name}.parquet")
    if path.suffix != ".parquet":
        wide = pd.read_csv(path, index_col="id", dtype={"id": str})
        return sparse.csr_matrix(wide.loc[rows].to_numpy(float))
    cells = pd.read_parquet(path)
    cells = cells[cells["row"].isin(rows)]
    if "value" not in cells:
        cells = cells.assign(value=1)
    features, names = pd.factorize(cells["feature"])
    places = rows.get_indexer(cells["row"]), features
    return sparse.csr_matrix(
        (cells["value"].to_numpy(float), places), (len(rows), len(names))
    )
