# The default testbed, a container for each daemon: see docs/guides/deployment.md.
# For any other, `orbitmix init DIR --compose` writes a file like this.
name: orbitmix

x-service: &service
  image: orbitmix
  pull_policy: never
  depends_on: {init: {condition: service_completed_successfully}}
  restart: unless-stopped
  cap_drop: [ALL]

x-daemon: &daemon
  <<: *service
  healthcheck:
    test: [CMD, orbitmix, health, --config, config.toml]
    interval: 30s
    timeout: 30s
    start_period: 120s

services:
  # Makes the keys on the first start, and ends. Only this one sees every volume, and it is root
  # so that it can hand them to the user that the others run as.
  init:
    image: orbitmix
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      args:
        BASE: ${ORBITMIX_BASE:-docker.io/library/python:3.11-slim}
        WHEELS: ${ORBITMIX_WHEELS:-}
    command: [sh, /opt/orbitmix/bin/make-keys.sh, oneweb, --set, testbed.mix_hosts=3]
    user: root
    network_mode: none
    volumes:
      - emulator:/volumes/emulator
      - directory-1:/volumes/directory-1
      - mixnode-1:/volumes/mixnode-1
      - mixnode-2:/volumes/mixnode-2
      - mixnode-3:/volumes/mixnode-3
      - london:/volumes/london
      - sydney:/volumes/sydney
      - alice:/volumes/alice
      - bob:/volumes/bob
      - operator:/volumes/operator

  emulator:
    <<: *daemon
    command: [orbitmix, emulator, --config, config.toml]
    volumes: ["emulator:/data"]
  directory-1:
    <<: *daemon
    command: [orbitmix, directory, --config, config.toml]
    volumes: ["directory-1:/data"]
  mixnode-1:
    <<: *daemon
    command: [orbitmix, mixnode, --config, config.toml]
    volumes: ["mixnode-1:/data"]
  mixnode-2:
    <<: *daemon
    command: [orbitmix, mixnode, --config, config.toml]
    volumes: ["mixnode-2:/data"]
  mixnode-3:
    <<: *daemon
    command: [orbitmix, mixnode, --config, config.toml]
    volumes: ["mixnode-3:/data"]
  london:
    <<: *daemon
    command: [orbitmix, provider, --config, config.toml]
    volumes: ["london:/data"]
  sydney:
    <<: *daemon
    command: [orbitmix, provider, --config, config.toml]
    volumes: ["sydney:/data"]
  alice:
    <<: *daemon
    command: [orbitmix, client, --config, config.toml]
    volumes: ["alice:/data"]
  bob:
    <<: *daemon
    command: [orbitmix, client, --config, config.toml]
    volumes: ["bob:/data"]

  # Serves the live page on this machine's loopback. `status` and `fault` run here too.
  operator:
    <<: *service
    command: [orbitmix, view, ., --listen, 0.0.0.0, --port, "8080"]
    ports: ["127.0.0.1:8080:8080"]
    networks: [default, page]
    volumes: ["operator:/data"]

networks:
  default: {internal: true}
  page: {}  # A port cannot be published from an internal network.

volumes:
  emulator:
  directory-1:
  mixnode-1:
  mixnode-2:
  mixnode-3:
  london:
  sydney:
  alice:
  bob:
  operator:
