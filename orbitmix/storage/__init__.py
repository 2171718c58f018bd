"""Files: reading users' text, and writing so that a crash loses nothing."""

from ._bodies import (
    PIECE_BYTES,
    Part,
    cut_bodies,
    delete_body,
    new_body,
    own_bodies,
    read_body,
    write_part,
)
from ._databases import (
    Database,
    open_database,
    open_read_only,
    open_reader,
    redefine,
    transaction,
    use_write_ahead_log,
)
from ._files import StorageError, cache_folder, room_reserved, sync, write_whole
from ._names import is_nameable, named
from ._parsing import TomlShapeError, decode_json, decode_toml
from ._scrub import pad_bodies, scrub
from ._text import read_text
from ._unpacking import archived_files, is_file, read_bytes, shown, stem
