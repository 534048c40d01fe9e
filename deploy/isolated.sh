#!/bin/sh
# Run a command in a network namespace that has loopback and nothing else.
exec unshare --map-root-user --net sh -c 'ip link set lo up && exec "$@"' sh "$@"
