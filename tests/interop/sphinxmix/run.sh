#!/bin/sh
# Checks our Sphinx headers against the sphinxmix package, in an environment of its own.
# `run.sh timing` times both instead. PYTHON names the interpreter to build the environment with.
set -eu

cd "$(dirname "$0")/../../.."
requirements=tests/interop/sphinxmix/requirements.txt
venv=build/interop/sphinxmix

# The copy is made last, so an interrupted or outdated environment is built afresh.
if ! cmp -s "$requirements" "$venv/requirements.txt" || [ ! -x "$venv/bin/python" ]; then
    echo "installing sphinxmix in $venv ..." >&2
    "${PYTHON:-python3}" -m venv --clear "$venv"
    if ! "$venv/bin/python" -m pip install -r "$requirements" >"$venv/install.log" 2>&1; then
        echo "cannot install sphinxmix, which needs a C compiler and OpenSSL's headers" \
            "(libssl-dev): see $venv/install.log" >&2
        exit 1
    fi
    cp "$requirements" "$venv/requirements.txt"
fi

exec "$venv/bin/python" -m "tests.interop.sphinxmix.${1:-check}"
