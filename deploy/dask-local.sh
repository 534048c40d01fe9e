#!/usr/bin/env bash
# A Dask scheduler and worker processes on loopback, until interrupted.
# Usage: dask-local.sh [PORT [WORKERS]]
set -euo pipefail
port=${1:-8786}
# Asked politely, a worker that outlives its scheduler may never end.
trap 'kill -KILL $(jobs -p) 2>/dev/null; wait' EXIT

dask scheduler --host 127.0.0.1 --port "$port" --no-dashboard --dashboard-address 127.0.0.1:0 &
for _ in $(seq "${2:-2}"); do
  # One thread each, since --memory is for a process. snm bounds its own memory.
  dask worker "tcp://127.0.0.1:$port" --host 127.0.0.1 --nthreads 1 --memory-limit 0 \
    --no-nanny --no-dashboard --dashboard-address 127.0.0.1:0 &
done
wait
