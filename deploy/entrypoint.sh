#!/bin/sh
# Links the container's secrets into its folder, where a daemon and `send` look for them.
# A link, unlike a mount, can be replaced: `contact add` writes a new contacts.toml over it.
set -eu

for secret in /run/secrets/*; do
    if [ -f "$secret" ] && [ ! -e "${secret##*/}" ]; then
        ln -sf "$secret" .
    fi
done
exec "$@"
