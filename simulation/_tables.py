"""The tables of a run, which are written a batch at a time."""

import csv
import io
import math
import os
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from orbitmix.cli.terminal import text_cell
from orbitmix.errors import InputError

Format = Literal["csv", "parquet"]

COLUMNS: dict[str, dict[str, type]] = {
    "datagrams": {"time_s": float, "from": str, "to": str, "bytes": int}
    | {"packet": int, "origin": str, "messages": str, "kind": str},
    "mixings": {"packet": int, "mix": str, "arrived_s": float, "left_s": float},
    "messages": {"id": int, "sender": str, "recipient": str, "bytes": int}
    | {"sent_s": float, "delivered_s": float},
    "nodes": {"name": str, "role": str, "provider": str},
}
_ROW_GROUP_BYTES = 4 << 20


def cell(name: str) -> str:
    text = text_cell(name).replace("\n", " ")
    return '"' + text.replace('"', '""') + '"' if {",", '"'} & set(text) else text


class CsvTable:
    def __init__(self, folder: Path, name: str) -> None:
        self.lines: list[str] = []
        """Rows to be written, as CSV. There are too many to spend a call on each."""
        self._open(folder, name)

    def _open(self, folder: Path, name: str) -> None:
        self._file = (folder / f"{name}.csv").open("wb")
        self._file.write(",".join(COLUMNS[name]).encode() + b"\n")

    def flush(self) -> None:
        self._write("".join(self.lines).encode())
        self.lines.clear()

    def _write(self, rows: bytes) -> None:
        self._file.write(rows)
        self._file.flush()

    def close(self) -> None:
        self.flush()
        self._file.close()


class ParquetTable(CsvTable):
    def _open(self, folder: Path, name: str) -> None:
        self._arrow = arrow = load_arrow()
        kinds = {float: arrow.float64(), int: arrow.int64(), str: arrow.string()}
        self._schema = arrow.schema({key: kinds[kind] for key, kind in COLUMNS[name].items()})
        self._writer = arrow.parquet.ParquetWriter(folder / f"{name}.parquet", self._schema)
        self._group = bytearray()

    def _write(self, rows: bytes) -> None:
        self._group += rows
        if len(self._group) >= _ROW_GROUP_BYTES:
            self._write_group()

    def _write_group(self) -> None:
        reader = self._arrow.csv
        reading = reader.ReadOptions(column_names=self._schema.names, use_threads=False)
        types = reader.ConvertOptions(column_types=self._schema)
        self._writer.write_table(reader.read_csv(io.BytesIO(self._group), reading, None, types))
        self._group.clear()

    def close(self) -> None:
        self.flush()
        if self._group:
            self._write_group()
        self._writer.close()


def table_class(format: Format) -> type[CsvTable]:
    if format == "parquet":
        load_arrow()
        return ParquetTable
    if format != "csv":
        raise InputError(f"the format is csv or parquet, not {format!r}")
    return CsvTable


def load_arrow() -> Any:
    try:
        import pyarrow.csv
        import pyarrow.parquet
    except ImportError:
        raise InputError("Parquet needs PyArrow: pip install 'orbitmix[parquet]'") from None
    return pyarrow


def read_table(folder: str | os.PathLike[str], name: str) -> dict[str, NDArray[Any]]:
    """A whole table, as an array for each column. An empty time is NaN, and an empty packet 0."""
    if name not in COLUMNS:
        raise InputError(f"there is no table {name!r}; there are {', '.join(COLUMNS)}")
    columns: list[Any]
    if (path := Path(folder, f"{name}.parquet")).exists():
        columns = list(load_arrow().parquet.read_table(path).to_pydict().values())
    else:
        with path.with_suffix(".csv").open(newline="", encoding="utf-8") as file:
            columns = [column[1:] for column in zip(*csv.reader(file), strict=True)]
    empty = {float: math.nan, int: 0, str: ""}
    return {
        key: np.array([empty[kind] if each in ("", None) else kind(each) for each in column], kind)
        for (key, kind), column in zip(COLUMNS[name].items(), columns, strict=True)
    }
