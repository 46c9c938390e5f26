"""Print, as JSON, the non-zero cells that SciPy or pyarrow reads in each file.

Usage: read_reference.py FILE...

A Parquet file of up to three columns is long, unless it starts with floats. A wider one is wide,
with numbered rows.
"""

import json
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import scipy.io
import scipy.sparse as sp

Cell = tuple[str, str, float]


def name(cell: object) -> str:
    return cell.decode() if isinstance(cell, bytes) else str(cell)


def matrix_market(path: Path) -> list[Cell]:
    matrix = sp.coo_array(scipy.io.mmread(path)).tocsr().tocoo()
    cells = zip(matrix.row, matrix.col, matrix.data, strict=True)
    return [
        (name(row + 1), name(column + 1), float(value)) for row, column, value in cells
    ]


def parquet(path: Path) -> list[Cell]:
    table = pq.read_table(path)
    if table.num_columns > 3 or pa.types.is_floating(table.schema.types[0]):
        rows = enumerate(table.to_pylist())
        return [
            (name(at), key, float(value))
            for at, row in rows
            for key, value in row.items()
        ]
    lines = ([*row.values(), 1] for row in table.to_pylist())
    return [
        (name(a), name(b), float(value))
        for a, b, value, *_ in lines
        if None not in (a, b)
    ]


def main() -> None:
    cells = {}
    for path in map(Path, sys.argv[1:]):
        read = parquet if path.suffix == ".parquet" else matrix_market
        cells[path.name] = [cell for cell in read(path) if cell[2] != 0]
    json.dump(cells, sys.stdout)


if __name__ == "__main__":
    main()
