# So that `docker compose up` works from here as it does in deploy/.
name: orbitmix
include: [deploy/compose.yaml]
