#!/usr/bin/env bash
# Build KenLM's own programs from its source package, to compare with.
# Usage: build_kenlm.sh PIP FOLDER    They will be in FOLDER/bin.
set -euo pipefail
pip=$1 folder=$2

needs=(cmake libboost-{program-options,system,test,thread}-dev libbz2-dev liblzma-dev zlib1g-dev)
dpkg -s "${needs[@]}" &>/dev/null ||
  flock Makefile sh -c "apt-get update -q && apt-get install -qy --no-install-recommends ${needs[*]}"

source=$folder/source
mkdir -p "$source"
"$pip" download -q --no-deps --no-binary kenlm --dest "$source" kenlm==0.3.0
tar xf "$source"/kenlm-*.tar.gz --strip-components=1 -C "$source"
cmake -S "$source" -B "$folder" -DKENLM_MAX_ORDER=20 -DCMAKE_CXX_FLAGS=-w --log-level=ERROR
cmake --build "$folder" --parallel "$(nproc)" --target lmplz build_binary filter query
