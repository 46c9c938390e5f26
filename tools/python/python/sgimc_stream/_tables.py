"""Tables in memory whose columns have roles. The library's own reader interprets them."""

import os

from ._session import Session
from ._source import Data, is_pandas

# The reader decodes a batch whole.
_BYTES_IN_A_BATCH = 2 << 20


def as_arrow(data: Data) -> Data:
    try:
        import pyarrow
    except ImportError as error:
        raise ImportError("a table with columns of names needs pyarrow: install it") from error
    if is_pandas(data):
        # An index of bare numbers is what filtering leaves behind, and no column of the table.
        is_data = any(data.index.names) or data.index.dtype.kind not in "iu"
        return pyarrow.Table.from_pandas(data, preserve_index=is_data)
    return pyarrow.table(data)


def write(table: Data, name: str, session: Session) -> str:
    """Returns the path of an Arrow table's file in the session's folder."""
    import pyarrow.ipc

    path = os.path.join(session.folder, name)
    with pyarrow.ipc.new_stream(path, table.schema) as writer:
        rows = _BYTES_IN_A_BATCH * table.num_rows // max(table.nbytes, 1)
        writer.write_table(table, max_chunksize=max(rows, 1))
    return path


def has_index(table: Data) -> bool:
    """Whether an Arrow table holds the index of a pandas frame."""
    indexes = (table.schema.pandas_metadata or {}).get("index_columns", [])
    return any(isinstance(index, str) for index in indexes)


def are_numbers(table: Data) -> bool:
    import pyarrow.types as types

    return all(
        types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind)
        for kind in table.schema.types
    )


def has_lists(table: Data) -> bool:
    import pyarrow.types as types

    return any(map(types.is_nested, table.schema.types))


def with_key(table: Data, key: str, names: list[str]) -> Data:
    import pyarrow

    return table.add_column(0, key, pyarrow.array(names, pyarrow.string()))


def as_keys(cells: list[object]) -> list[str]:
    """As the reader names them. pandas turns whole numbers into floats once they have had a gap."""

    def name(cell: object) -> str:
        if cell is None or cell != cell:
            return ""
        return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()

    return [name(cell) for cell in cells]


def in_table_order(names: list[str], table: Data) -> list[str] | None:
    """A store's row names, in the order of the table that it was made of, if a column has them."""
    import pyarrow.types as types

    for column in table.columns:
        if not types.is_nested(column.type):
            distinct = column.unique().drop_null()
            if len(distinct) == len(names):
                found = as_keys(distinct.to_pylist())
                if set(found) == set(names):
                    return found
    return None
