#!/usr/bin/env bash
# Run an snm command on a cluster. docs/clusters.md lists the variables that each one reads.
# Usage: submit.sh slurm|dask|flink|dataflow train TEXT... --output MODEL ...
set -euo pipefail
runner=${1:?name the runner: slurm, dask, flink or dataflow}
shift

case $runner in
  slurm)
    exec python3 "$(dirname "$0")/slurm.py" "${1:?name a command, such as train}" "${@:2}"
    ;;
  dask)
    options=(--runner DaskRunner --dask_client_address "${DASK_SCHEDULER:?}")
    ;;
  flink)
    options=(--runner FlinkRunner --job_endpoint "${JOB_SERVER:?}"
      --environment_type EXTERNAL --environment_config localhost:50000)
    ;;
  dataflow)
    options=(--runner DataflowRunner --project "${PROJECT:?}" --region "${REGION:?}"
      --temp_location "${TEMP_LOCATION:?}")
    if [[ -n ${IMAGE:-} ]]; then
      options+=(--sdk_container_image "$IMAGE" --sdk_location container)
    else
      options+=(--setup_file "$(cd "$(dirname "$0")/.." && pwd)/setup.py")
    fi
    ;;
  *)
    echo "submit.sh: $runner is not slurm, dask, flink or dataflow." >&2
    exit 2
    ;;
esac
# The last of a repeated flag counts, so these come first.
exec snm "${1:?name a command, such as train}" "${options[@]}" "${@:2}"
