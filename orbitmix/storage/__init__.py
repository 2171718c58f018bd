"""Files: reading users' text, and writing so that a crash loses nothing."""

from ._durable import (
    StorageError,
    cache_folder,
    open_database,
    open_reader,
    read_blob,
    transaction,
    use_write_ahead_log,
    write_whole,
)
from ._names import is_nameable, named
from ._parsing import TomlShapeError, decode_json, decode_toml
from ._scrub import PADDING, pad_bodies, scrub
from ._text import is_file, read_text
