"""What every format is read to."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from orbitmix.errors import InputError, quoted
from orbitmix.words import counted

# A map's features may each have their own properties. Only the commonest become columns.
_MOST_COLUMNS = 200
_MOST_COLUMNS_NAMED = 10

Row = tuple[int, list[str]]
"""A line's number, and its cells."""
Cells = dict[str, str]
Record = tuple[int, Cells]


@dataclass
class Table:
    """The rows can be read once. The header is empty if the file has none."""

    header: list[str]
    rows: Iterator[Row]
    unit: str = "line"
    """What the rows' numbers count: JSON is often all on one line."""
    implied: Container[str] = ()
    """Headings that the format gave, and not the user."""
    warnings: list[str] = field(default_factory=list)
    source: str = ""
    header_line: int = 1

    @staticmethod
    def of(records: list[Record], unit: str = "line", first: Iterable[str] = ()) -> "Table":
        counts = Counter(heading for _, cells in records for heading in cells)
        common = dict(counts.most_common(_MOST_COLUMNS))
        implied = [heading for heading in first if heading in counts]
        header = implied + [each for each in counts if each in common and each not in implied]
        rows = ((line, [cells.get(heading, "") for heading in header]) for line, cells in records)
        return Table(header, rows, unit, implied)

    def at(self, line: int) -> str:
        return f"{self.source}, {self.unit} {line}"

    def error(self, line: int, problem: object) -> InputError:
        return InputError(f"{self.at(line)}: {problem}")

    def records(
        self, columns: Mapping[str, int], optional: Container[str] = ()
    ) -> Iterator[Record]:
        """Each row's cells under the names in `columns`. It may end before the `optional` ones."""
        width = len(self.header)
        fewest = 1 + max(at for name, at in columns.items() if name not in optional)
        for line, row in self.rows:
            width = width or len(row)
            if len(row) < fewest or any(row[width:]):
                raise self.error(
                    line, f"the row has {counted(len(row), 'cell')} but the first has {width}"
                )
            yield line, {name: row[at] if at < len(row) else "" for name, at in columns.items()}

    def notes(self, used: Container[int | None]) -> list[str]:
        """The warnings, with one that names the columns that are not `used`."""
        unused = [
            quoted(heading)
            for at, heading in enumerate(self.header)
            if heading and at not in used and heading not in self.implied
        ]
        if (more := len(unused) - _MOST_COLUMNS_NAMED) > 0:
            unused[_MOST_COLUMNS_NAMED:] = [f"and {more:,} more"]
        notes = self.warnings + [f"columns not used: {', '.join(unused)}"] * bool(unused)
        return [f"{self.source}: {note}" for note in notes]
