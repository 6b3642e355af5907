#!/bin/sh
# Pin the newest versions that fit pyproject.toml into requirements/. Needs a Python 3.12 as $1.
set -eu
cd "$(dirname "$0")/.."
place=$(mktemp -d)
trap 'rm -rf "$place"' EXIT
"$1" -m venv "$place"

pin() {
    "$place/bin/pip" install --quiet "$@"
    echo "# Written by scripts/pin.sh."
    "$place/bin/pip" list --format freeze --exclude femmbe --exclude pip
}

pin ".[fenicsx,instruments,gmsh]" hatchling editables >requirements/run.txt
pin ".[fenicsx,instruments,gmsh,dev]" >requirements/dev.txt
