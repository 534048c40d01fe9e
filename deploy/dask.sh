#!/usr/bin/env bash
# Run a Dask scheduler or one worker for snm. OWN is the address that this machine listens on.
# Usage: dask.sh scheduler OWN [OPTION...]
#        dask.sh worker OWN tcp://SCHEDULER:8786 [OPTION...]
set -euo pipefail
role=${1:?say scheduler or worker}
options=(--host "${2:?give the address of this machine}" --no-dashboard --dashboard-address 127.0.0.1:0)
if [[ $role == worker ]]; then
  # One thread, since --memory is for a process. snm bounds its own memory.
  options+=(--nthreads 1 --memory-limit 0 --no-nanny)
fi
exec dask "$role" "${options[@]}" "${@:3}"
