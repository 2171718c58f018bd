"""Downloads a CelesTrak group, by the rules at https://celestrak.org/usage-policy.php.

CelesTrak updates every two hours and blocks addresses that ask more often, or that go on after
any answer but 200, redirects included. So a group is fetched at most once in that time, and a
refusal stops all requests until a person has seen it and removed its record, or a day has passed.
A request counts from when it may have reached them, however it ends.
"""

import os
import re
import tempfile
import time
from contextlib import closing, suppress
from http.client import HTTPException
from importlib.metadata import version
from pathlib import Path
from urllib.error import HTTPError, URLError
from urllib.request import HTTPRedirectHandler, Request, build_opener

from orbitmix.errors import InputError, OrbitmixError, quoted
from orbitmix.storage import cache_folder, write_whole

from ._catalogue import LIMIT_BYTES, read_catalogue
from ._times import format_time

UPDATE_INTERVAL_S = 2 * 3600
PAUSE_AFTER_REFUSAL_S = 24 * 3600
_TIMEOUT_S = 30
_GROUP = re.compile(r"[a-z0-9][a-z0-9_-]{0,63}", re.IGNORECASE | re.ASCII)


class _NoRedirects(HTTPRedirectHandler):
    def redirect_request(self, *args: object, **kwargs: object) -> None:
        return None


def fetch_group(group: str) -> tuple[Path, list[str]]:
    """The cached file of a group, and a warning if it is old and could not be renewed."""
    if not _GROUP.fullmatch(group):
        raise InputError(f"{quoted(group)} is not a CelesTrak group name, as in celestrak:oneweb")
    path = cache_folder() / "celestrak" / f"{group.lower()}.csv"
    if _younger_than(path, UPDATE_INTERVAL_S):
        return path, []
    try:
        _renew(group, path)
    except OrbitmixError as error:
        if not path.exists():
            raise
        return path, [f"{error}; using the copy of {format_time(int(path.stat().st_mtime))}"]
    return path, []


def _younger_than(path: Path, age_s: float) -> bool:
    return path.exists() and abs(time.time() - path.stat().st_mtime) < age_s


def _renew(group: str, path: Path) -> None:
    refusal = path.with_name("refusal.txt")
    attempt = path.with_suffix(".rejected")
    advice = "CelesTrak blocks clients that keep asking; to try again, delete"
    if _younger_than(refusal, PAUSE_AFTER_REFUSAL_S):
        raise OrbitmixError(f"{refusal.read_text('utf-8')}. {advice} {refusal}")
    if _younger_than(attempt, UPDATE_INTERVAL_S):
        raise InputError(f"{attempt.read_text('utf-8')}. {advice} {attempt}")
    path.parent.mkdir(parents=True, exist_ok=True)
    # Written first, so that it stays if this process is interrupted or killed.
    write_whole(attempt, f"an earlier download of the group {group} has not finished".encode())
    try:
        _store(_download(group), path)
    except HTTPError as error:
        said = ""
        with closing(error), suppress(OSError, HTTPException):
            said = " ".join(error.read(200).decode(errors="replace").split())
        problem = f"CelesTrak answered HTTP {error.code} for the group {group}: {said!r}"
        write_whole(refusal, problem.encode())
        attempt.unlink(missing_ok=True)
        raise OrbitmixError(problem) from None
    except InputError as error:
        write_whole(attempt, str(error).encode())
        raise
    except (OSError, HTTPException) as error:
        problem = f"cannot download the CelesTrak group {group}: {getattr(error, 'reason', error)}"
        if isinstance(error, URLError):  # Raised only until the request is sent.
            attempt.unlink(missing_ok=True)
        else:
            write_whole(attempt, problem.encode())
        raise OrbitmixError(problem) from None
    attempt.unlink(missing_ok=True)


def _download(group: str) -> bytes:
    server = os.environ.get("ORBITMIX_CELESTRAK_URL", "https://celestrak.org").rstrip("/")
    # CSV is the smallest form that has room for catalogue numbers above 99,999.
    request = Request(
        f"{server}/NORAD/elements/gp.php?GROUP={group}&FORMAT=csv",
        headers={"User-Agent": f"orbitmix/{version('orbitmix')}"},
    )
    with build_opener(_NoRedirects).open(request, timeout=_TIMEOUT_S) as response:
        body: bytes = response.read(LIMIT_BYTES + 1)
        unmeasured = response.length is None and not response.chunked
        # With no length to go by, only a last line that is not ended gives a cut away.
        in_mid_row = unmeasured and b"\n" in body and not body.endswith(b"\n")
        if (response.length or in_mid_row) and len(body) <= LIMIT_BYTES:
            raise HTTPException("the answer was cut short")
    return body


def _store(body: bytes, path: Path) -> None:
    """Replaces the cached file at once, and only with element sets: errors come with 200 too."""
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        fresh = Path(folder, path.name)
        fresh.write_bytes(body)
        try:
            read_catalogue(fresh)
        except InputError as error:
            raise InputError(str(error).replace(str(fresh), f"celestrak:{path.stem}")) from None
        fresh.replace(path)
