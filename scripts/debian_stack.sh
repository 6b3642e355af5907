#!/bin/sh
# Prove femmbe on a second stack: Debian 13's own DOLFINx 0.9, Open MPI, NumPy and h5py.
# Run as root on Debian or Ubuntu, after `make install`. Arguments go to pytest.
# The tree stays in $FEMMBE_TREE for the next time. With `--in-tree COMMAND…` it runs only that.
set -eu
cd "$(dirname "$0")/.."
tree=${FEMMBE_TREE:-/var/tmp/femmbe-debian-13}
[ "$(id -u)" = 0 ] || { echo "femmbe: debootstrap and chroot need root" >&2; exit 1; }

# The mounts are this command's own, so they go when it ends.
in_tree() {
    # shellcheck disable=SC2016
    unshare --mount sh -ec '
        tree=$1
        shift
        mkdir -p "$tree/checkout"
        mount -t proc proc "$tree/proc"
        for path in /dev /sys; do mount --rbind "$path" "$tree$path"; done
        mount --bind -o ro . "$tree/checkout"
        exec chroot "$tree" env -i -C /root HOME=/root LANG=C.UTF-8 DEBIAN_FRONTEND=noninteractive \
            PATH=/venv/bin:/usr/sbin:/usr/bin PIP_CERT=/etc/ssl/host.crt \
            OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_btl=self,sm \
            PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe OMPI_MCA_mpi_yield_when_idle=1 \
            PRTE_MCA_hwloc_default_binding_policy=none "$@"' sh "$tree" "$@"
}

if [ "${1:-}" = --in-tree ]; then
    shift
    in_tree "$@"
    exit
fi

if [ ! -f "$tree/built" ]; then
    apt-get update -qq
    apt-get install -y -qq debootstrap debian-archive-keyring >/dev/null
    # shellcheck disable=SC2016
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n 1)
    [ -x "$tree/usr/bin/apt-get" ] || debootstrap --variant=minbase trixie "$tree" ${mirror:+"$mirror"} >/dev/null
    cp -L /etc/hosts /etc/resolv.conf "$tree/etc/"
    apt-config dump Acquire | grep -i proxy >"$tree/etc/apt/apt.conf.d/host-proxy" || true
    mkdir -p "$tree/etc/ssl"
    cp -L /etc/ssl/certs/ca-certificates.crt "$tree/etc/ssl/host.crt"
    in_tree apt-get update -qq
    in_tree apt-get install -y -qq --no-install-recommends -o Dpkg::Options::=--force-unsafe-io \
        python3-dolfinx-real python3-h5py python3-scipy python3-matplotlib python3-venv python3-dev \
        openmpi-bin gcc libc6-dev procps libglu1-mesa libxcursor1 libxft2 libxinerama1 >/dev/null
    in_tree python3 -m venv --system-site-packages /venv
    touch "$tree/built"
fi

rm -rf "$tree/root/wheel" "$tree/root/tests"
.venv/bin/python -m pip wheel --quiet --no-deps --no-build-isolation --wheel-dir "$tree/root/wheel" .
wheel=wheel/$(basename "$tree"/root/wheel/*.whl)
in_tree pip install --quiet "${wheel}[instruments,gmsh,test]"
in_tree pip install --quiet --no-deps --force-reinstall "$wheel"
for name in numpy h5py mpi4py; do
    if [ -n "$(find "$tree/venv/lib" -maxdepth 3 -name "$name")" ]; then
        echo "femmbe: pip has replaced Debian's $name" >&2
        exit 1
    fi
done

# The tests get a copy of the checkout without the package, so that they import the wheel's.
mkdir "$tree/root/tests"
git ls-files -co --exclude-standard -- . ':!femmbe' | tar -cT - | tar -xC "$tree/root/tests"
in_tree sh -c 'ln -s /venv/lib/python3*/site-packages/femmbe tests/femmbe'
for ranks in 1 2; do
    in_tree mpirun -n "$ranks" femmbe doctor
    in_tree mpirun -n "$ranks" femmbe run tests/demos/wafer.toml --out "wafer-$ranks" --force
done

# A checkpoint of each stack goes on in the other, and both must end as the unbroken run does.
short="--set domain.degree=3 time.tolerance=1e-2"
rm -rf "$tree"/root/crossed-*
# shellcheck disable=SC2086
{
    .venv/bin/femmbe run demos/holes.toml --out "$tree/root/crossed-whole" $short time.end=0.2
    .venv/bin/femmbe run demos/holes.toml --out "$tree/root/crossed-ours" $short time.end=0.1
    in_tree femmbe run tests/demos/holes.toml --out crossed-debians $short time.end=0.1
}
in_tree mpirun -n 2 femmbe resume crossed-ours --set time.end=0.2
.venv/bin/mpirun -n 2 .venv/bin/femmbe resume "$tree/root/crossed-debians" --set time.end=0.2
.venv/bin/python scripts/same_end.py "$tree"/root/crossed-*

in_tree env -C /root/tests python -m pytest -n 2 --dist worksteal -q -m "not checkout" "$@"
