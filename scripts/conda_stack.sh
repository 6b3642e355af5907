#!/bin/sh
# Prove femmbe on conda-forge's DOLFINx $FEMMBE_DOLFINX, by default 0.10. Arguments go to pytest.
# It needs micromamba. The environment stays in $FEMMBE_TREE for the next time.
set -eu
cd "$(dirname "$0")/.."
release=${FEMMBE_DOLFINX:-0.10}
tree=${FEMMBE_TREE:-/var/tmp/femmbe-conda-$release}
command -v micromamba >/dev/null || { echo "femmbe: this needs micromamba on the PATH" >&2; exit 1; }

[ -d "$tree/env/conda-meta" ] || micromamba create --quiet --yes --prefix "$tree/env" \
    --override-channels --channel conda-forge "fenics-dolfinx=$release" "petsc=*=real*" python=3.12 mpich h5py pip
in_env() { micromamba run --prefix "$tree/env" --cwd "$tree/work" "$@"; }

rm -rf "$tree/work"
mkdir -p "$tree/work"
in_env pip install --quiet "${PWD}[instruments,gmsh,test]"

# The tests get a copy of the checkout without the package, so that they import the installed one.
git ls-files -co --exclude-standard -- . ':!femmbe' | tar -cT - | tar -xC "$tree/work"
ln -s "$tree/env/lib/python3.12/site-packages/femmbe" "$tree/work/femmbe"
for ranks in 1 2; do
    in_env mpirun -n "$ranks" femmbe doctor
    in_env mpirun -n "$ranks" femmbe run demos/wafer.toml --out "results/wafer-$ranks"
done
in_env python -m pytest -n 2 --dist worksteal -q -m "not checkout" "$@"
