#!/bin/sh
# Run the tests with the lowest versions that pyproject.toml allows. Arguments go to pytest.
# First beside the wheel; then, by micromamba, beside DOLFINx 0.9, which also takes NumPy 1.
set -eu
cd "$(dirname "$0")/.."
place=$(mktemp -d)
trap 'rm -rf "$place"' EXIT

# Of two floors for one package, the later is the higher.
floors() {
    grep -o '"[A-Za-z][A-Za-z0-9-]*>=[0-9.]*' | tr -d '"' |
        awk -F '>=' '{ floor[$1] = $2 } END { for (name in floor) print name "==" floor[name] }'
}
floors <pyproject.toml >"$place/wheel.txt"
sed '/^fenicsx = /,/^]/d' pyproject.toml | floors >"$place/own.txt"

.venv/bin/python -m venv "$place/venv"
"$place/venv/bin/pip" install --quiet --constraint "$place/wheel.txt" ".[fenicsx,instruments,gmsh,test]"
"$place/venv/bin/python" -m pytest -n 2 --dist worksteal -q -m "not checkout" "$@"

# The tests' own libraries and `instruments` need NumPy 2, so demos stand in for the tests.
micromamba create --quiet --yes --prefix "$place/env" --override-channels --channel conda-forge \
    fenics-dolfinx=0.9 "petsc=*=real*" python=3.12 mpich pip
in_env() { micromamba run --prefix "$place/env" "$@"; }
in_env pip install --quiet --constraint "$place/own.txt" .
in_env mpirun -n 2 femmbe doctor
for demo in pattern scan deposition; do
    in_env mpirun -n 2 femmbe run "demos/$demo.toml" --out "$place/$demo" --set time.end=0.01
    in_env femmbe report "$place/$demo"
done
