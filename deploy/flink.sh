#!/usr/bin/env bash
# A Flink cluster on this machine. Needs a JDK, version 17, and Maven to fetch.
# Usage: flink.sh fetch           get the jars of flink/pom.xml into $FLINK_JARS, by default .jars
#        flink.sh start [FOLDER]  a job manager, two task managers, and Beam's job server at
#                                 localhost:8099, until interrupted. Logs go to FOLDER
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)/flink
jars=$(realpath -m "${FLINK_JARS:-$here/../../.jars}")

fail() {
  echo "flink.sh: $1" >&2
  exit 2
}

fetch() {
  for profile in cluster job-server; do
    rm -rf "$jars/$profile.partial"
    mvn --batch-mode --quiet --file "$here/pom.xml" --activate-profiles "$profile" \
      org.apache.maven.plugins:maven-dependency-plugin:2.8:copy-dependencies \
      -DoutputDirectory="$jars/$profile.partial"
    rm -rf "${jars:?}/$profile"
    mv "$jars/$profile.partial" "$jars/$profile"
  done
}

# Usage: become_java PROFILE ARGUMENTS...
become_java() {
  exec java -Xmx1g -Xss16m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 \
    --add-opens=java.base/{java.{io,lang,net,nio,time,util,util.concurrent},sun.nio.ch}=ALL-UNNAMED \
    -Djava.io.tmpdir="$PWD" -cp "$jars/$1/*" "${@:2}"
}

stop_children_at_exit() {
  trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT
}

# Like a Kubernetes pod: it has a pool of workers at its own localhost, and restarts if it dies.
# Task managers cannot share a pool, since they give their workers the same names.
task_manager() {
  stop_children_at_exit
  local address=127.0.0.$(($1 + 1))
  echo "$address localhost $HOSTNAME" > "hosts-$1"
  python "$here/worker_pool.py" "$address:50000" &
  while true; do
    become_java cluster "-Djdk.net.hosts.file=hosts-$1" \
      org.apache.flink.runtime.taskexecutor.TaskManagerRunner --configDir "$here" &
    echo $! > "task-manager-$1.pid"
    wait $! || sleep 1
  done
}

start() {
  [[ -d $jars/cluster && -d $jars/job-server ]] || fail "$jars has no jars. Run flink.sh fetch."
  if [[ $(ip -brief address show up | cut -d' ' -f1) != lo ]]; then
    fail "Beam's job server takes anyone's job, on every interface. Work in deploy/isolated.sh bash."
  fi
  mkdir -p "$1"
  cd "$1"
  echo "Logs are in $PWD"
  stop_children_at_exit
  become_java cluster org.apache.flink.runtime.entrypoint.StandaloneSessionClusterEntrypoint \
    --configDir "$here" &> job-manager.log &
  for number in 1 2; do
    task_manager "$number" &> "task-manager-$number.log" &
  done
  become_java job-server "$here/JobServer.java" --flink-master 127.0.0.1:8081 \
    --expansion-port -1 &> job-server.log &
  wait -n || true
  fail "a part of the cluster stopped. See the logs in $PWD."
}

case ${1:-} in
  fetch) fetch ;;
  start) start "${2:-$(mktemp -d)}" ;;
  *) fail "say fetch or start." ;;
esac
