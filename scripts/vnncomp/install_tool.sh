#!/usr/bin/env bash
# Usage: install_tool.sh v1. Installs the checkout into its .venv, and fails if the kernel did not compile.
set -euo pipefail
[[ $# == 1 && $1 == v1 ]] || { echo "usage: $0 v1" >&2; exit 2; }
cd "$(dirname "$0")/../.."
if command -v apt-get > /dev/null && ! { command -v cc && "${PYTHON:-python3}" -c "import ensurepip"; } > /dev/null; then
    as_root=$([[ $EUID == 0 ]] || echo sudo)
    $as_root apt-get update
    $as_root apt-get install --yes build-essential python3-venv
fi
scripts/setup
.venv/bin/python -c "from ggvnn.solver.kernel import native; assert native.available(), 'no compiled kernel'"
