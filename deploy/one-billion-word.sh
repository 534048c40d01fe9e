#!/usr/bin/env bash
# From the unpacked One Billion Word Benchmark to a perplexity and a pruned ARPA file.
# Usage: [PRESET=1b-snm5] [SIZE=10M] [ESTIMATOR=held-out] [ONLY_ARPA=1] \
#          one-billion-word.sh BENCHMARK OUTPUT [--memory 16G ...]
set -euo pipefail
benchmark=${1:?name the unpacked benchmark}
output=${2:?name the output folder}
shift 2

# Shard 00000 is the source of the test set, so these two globs must not match it.
train=$benchmark/training-monolingual.tokenized.shuffled/news.en-000
heldout=$benchmark/heldout-monolingual.tokenized.shuffled/news.en.heldout-0000

# The ARPA file comes first, since it needs no fit of the whole model.
snm count "${train}0[1-9]-of-00100" "${train}[1-9][0-9]-of-00100" \
  --config "${PRESET:-1b-snm5}" --estimator "${ESTIMATOR:-held-out}" \
  --heldout "${heldout}1-of-00050" --output "$output/counts" "$@"
snm prune "$output/counts" --size "${SIZE:-10M}" --output "$output/pruned" "$@"
snm export "$output/pruned" --ngrams-only --output "$output/lm.arpa.gz" "$@"
[[ -z ${ONLY_ARPA:-} ]] || exit 0
snm fit "$output/counts" --output "$output/model" "$@"

for model in model lm.arpa.gz; do
  echo "$model:"
  snm eval "$output/$model" "${heldout}0-of-00050"
done
