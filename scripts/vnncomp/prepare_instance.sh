#!/usr/bin/env bash
# Usage: prepare_instance.sh v1 CATEGORY ONNX VNNLIB. There is nothing to convert, and no setting to choose.
set -euo pipefail
[[ $# == 4 && $1 == v1 ]] || { echo "usage: $0 v1 CATEGORY ONNX VNNLIB" >&2; exit 2; }
"${GGVNN:-$(dirname "$0")/../../.venv/bin/ggvnn}" --version
