"""Tables in memory whose columns have roles. The library's own reader interprets them."""

import os

from ._session import Session
from ._source import Data, as_names, is_pandas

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


def has_only_numbers(table: Data) -> bool:
    """Whether an Arrow table is a bare matrix, with no column that could name its rows."""
    import pyarrow.types as types

    indexes = (table.schema.pandas_metadata or {}).get("index_columns", [])
    is_indexed = any(isinstance(index, str) for index in indexes)
    is_keyed = any(name.lower() in ("row", "id") for name in table.column_names)
    numeric = (
        types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind)
        for kind in table.schema.types
    )
    return not is_indexed and not is_keyed and all(numeric)


def in_table_order(names: list[str], table: Data) -> list[str]:
    """A store's row names, in the order in which the table that it was made of has them."""
    import pyarrow.types as types

    wanted = set(names)
    indexes = (table.schema.pandas_metadata or {}).get("index_columns", [])
    for key in sorted(table.column_names, key=lambda key: key not in indexes):
        if not (types.is_nested(table[key].type) or types.is_floating(table[key].type)):
            distinct = table[key].unique().drop_null()
            if len(distinct) == len(names):
                found = [name.strip() for name in as_names(distinct.to_pylist())]
                if set(found) == wanted:
                    return found
    return names
