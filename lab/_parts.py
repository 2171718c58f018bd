"""Keeps each experiment's part of the report, so that a later command adds to the report."""

from pathlib import Path

import msgspec

from orbitmix.cli.terminal import note

from ._figures import Picture
from ._output import write_whole
from .experiments import EXPERIMENTS, Claim


class Part(msgspec.Struct, kw_only=True):
    name: str
    title: str
    about: str
    method: dict[str, str]
    quick: bool
    claims: list[Claim]
    csv: str
    panels: list[Picture]


def keep(out: Path, part: Part) -> list[Part]:
    """Adds `part` to those in `out`, and gives all whose CSV the user has not deleted."""
    folder, report = out / ".report", out / "report.html"
    if not folder.exists() and report.exists():  # Its parts were not kept, so keep it whole.
        report.replace(earlier := out / "report-earlier.html")
        note(f"The report that was there is now {earlier}")
    folder.mkdir(exist_ok=True)
    encoded = msgspec.msgpack.encode(part, enc_hook=float)  # Some figures are NumPy's.
    write_whole(folder / f"{part.name}.msgpack", encoded)
    parts = {}
    for file in folder.glob("*.msgpack"):
        if (out / f"{file.stem}.csv").exists():
            try:
                parts[file.stem] = msgspec.msgpack.decode(file.read_bytes(), type=Part)
            except msgspec.DecodeError:
                note(f"warning: cannot read {file}: run {file.stem} again to have it in the report")
    return [parts[name] for name in dict.fromkeys([*EXPERIMENTS, *sorted(parts)]) if name in parts]
