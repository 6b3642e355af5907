#!/bin/sh
# Make .venv, with the pinned packages of requirements/$1.txt ("run" or "dev").
set -eu
cd "$(dirname "$0")/.."

fail() {
    echo "femmbe: $1" >&2
    exit 1
}

# Each candidate is tried, because a pyenv shim can exist and still fail.
find_python() {
    {
        for name in "${PYTHON:-}" python3.12 python3.13 python3.14 python3; do
            [ -z "$name" ] || command -v "$name" || true
        done
        for path in "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python; do
            echo "$path"
        done
        uv python find --system '>=3.12' 2>/dev/null || true
    } | while read -r candidate; do
        "$candidate" -c 'import sys; assert sys.version_info >= (3, 12); print(sys.executable)' \
            2>/dev/null && break
    done || true
}

[ "$(uname -sm)" = "Linux x86_64" ] ||
    fail "the FEniCSx wheel is for Linux x86-64; see docs/install.md for conda and Docker"
compiler=${CC:-cc}
echo '#include <math.h>' | $compiler -E - >/dev/null 2>&1 ||
    fail "no working C compiler: install one (apt install build-essential, or dnf install gcc)"

if ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
    python=$(find_python)
    if [ -z "$python" ] && uv python install 3.12 2>/dev/null; then
        python=$(find_python)
    fi
    [ -n "$python" ] || fail "no Python 3.12 or later: install one, or install uv, which fetches one"
    echo "Making .venv with $python"
    "$python" -m venv --clear .venv >/dev/null 2>&1 ||
        uv venv --quiet --clear --seed --python "$python" .venv 2>/dev/null ||
        fail "$python cannot make environments: install its venv module (apt install python3-venv)"
fi
[ -f "$(.venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ] ||
    fail "Python.h is missing: install Python's headers (apt install python3-dev)"

echo "Installing requirements/$1.txt"
.venv/bin/python -m pip install --quiet --requirement "requirements/$1.txt"
.venv/bin/python -m pip install --quiet --no-deps --no-build-isolation --editable .

if ! said=$(.venv/bin/python -c 'import mpi4py.MPI, dolfinx.fem.petsc, pyvista' 2>&1); then
    library=$(echo "$said" | grep -o 'lib[A-Za-z0-9_+-]*\.so[.0-9]*' | tail -n 1)
    [ -z "$library" ] ||
        fail "the system library $library is missing: install the package that has it (apt-file search $library)"
    fail "FEniCSx does not load: $(echo "$said" | tail -n 1)"
fi
touch ".venv/.$1"
