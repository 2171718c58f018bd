"""Users' data files, in whatever format, as rows of text.

`storage` unpacks and decodes a file. `InputFile` recognises its format and finds the table in it.
The caller checks the rows, in one way for every format.
"""

from ._cells import (
    decimal_mark,
    is_absent,
    keyword,
    parameter,
    parse_number,
    refuse_thousands,
    tidy_name,
    words,
)
from ._delimited import find_rows, read_rows
from ._input import InputFile
from ._shapes import is_place_heading, with_places
from ._table import Cells, Record, Row, Table
from ._xml import Element, XmlError, walk_xml
