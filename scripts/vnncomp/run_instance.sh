#!/usr/bin/env bash
# Usage: run_instance.sh v1 CATEGORY ONNX VNNLIB RESULT_FILE TIMEOUT.
# Each instance gets an empty store, because the competition allows no analysis before the clock starts.
set -euo pipefail
[[ $# == 6 && $1 == v1 ]] || { echo "usage: $0 v1 CATEGORY ONNX VNNLIB RESULT_FILE TIMEOUT" >&2; exit 2; }
store=$(mktemp -d)
trap 'rm -rf "$store"' EXIT
"${GGVNN:-$(dirname "$0")/../../.venv/bin/ggvnn}" verify --as-real --quiet --store "$store" \
    --result-file="$5" --timeout="$6" -- "$3" "$4" || echo error > "$5"
