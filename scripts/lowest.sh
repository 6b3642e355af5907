#!/bin/sh
# Run the tests with the lowest versions that pyproject.toml allows. Arguments go to pytest.
set -eu
cd "$(dirname "$0")/.."
place=$(mktemp -d)
trap 'rm -rf "$place"' EXIT
.venv/bin/python -m venv "$place"
grep -o '"[A-Za-z][A-Za-z0-9-]*>=[0-9.]*' pyproject.toml | tr -d '"' | sed 's/>=/==/' >"$place/lowest.txt"
"$place/bin/pip" install --quiet --constraint "$place/lowest.txt" ".[fenicsx,instruments,gmsh,test]"
"$place/bin/python" -m pytest -n 2 --dist worksteal -q -m "not checkout and not slow" "$@"
