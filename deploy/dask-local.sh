#!/usr/bin/env bash
# A Dask scheduler and worker processes on loopback, until interrupted.
# Usage: dask-local.sh [PORT [WORKERS]]
set -euo pipefail
port=${1:-8786}
# Asked politely, a worker that outlives its scheduler may never end.
trap 'kill -KILL $(jobs -p) 2>/dev/null; wait' EXIT

dask=$(dirname "$0")/dask.sh
"$dask" scheduler 127.0.0.1 --port "$port" &
for _ in $(seq "${2:-2}"); do
  "$dask" worker 127.0.0.1 "tcp://127.0.0.1:$port" &
done
wait
