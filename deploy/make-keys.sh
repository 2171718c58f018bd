#!/bin/sh
# The init service of compose.yaml: makes a testbed once, and gives each volume its own part.
# Later it only upgrades what an earlier release made. The arguments go to `orbitmix init`.
set -eu

made=/volumes/operator/made
if [ -e $made ]; then
    orbitmix upgrade /volumes/*
    chown orbitmix:orbitmix /volumes/*/roster.json /volumes/*/secret.key
    exit 0
fi

net=$(mktemp -d)
trap 'rm -r "$net"' EXIT
orbitmix init "$net" --compose "$@" >/dev/null
rm "$net/compose.yaml"
for own in "$net"/containers/*; do
    volume=/volumes/${own##*/}
    if [ ! -d "$volume" ]; then
        echo "compose.yaml has no volume for ${own##*/}: use \`orbitmix init --compose\`" >&2
        exit 2
    fi
    install -d -o orbitmix -g orbitmix -m 700 "$volume"
    install -o orbitmix -g orbitmix -m 600 "$own"/* "$net"/*.* "$volume"
done
touch $made
echo "made the testbed's keys"
