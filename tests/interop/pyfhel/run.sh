#!/bin/sh
# Has Pyfhel, in a virtual environment of its own, look up routes on our server.
# It is no dependency: it has no wheel, and lacks symmetric encryption and NTT-form plaintexts, two
# of the paper's three optimisations.
set -eu

here=$(cd "$(dirname "$0")" && pwd)
root=$(cd "$here/../../.." && pwd)
ours=$root/.venv/bin/python
peer=$root/build/pyfhel

if ! "$peer/bin/python" -c "import Pyfhel" 2>/dev/null; then
    echo "building Pyfhel, which takes a few minutes ..." >&2
    "$ours" -m venv --clear "$peer"
    CMAKE_TOOLCHAIN_FILE=$here/offline.cmake "$peer/bin/python" -m pip install --quiet Pyfhel==3.5.0
fi

exec "$ours" "$here/check.py" "$peer/bin/python"
