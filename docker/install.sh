#!/bin/sh
# Install the checkout in $1 beside the image's own DOLFINx, and prove that it runs.
set -eu
python3 -m pip install --no-cache-dir "$1[instruments]"
work=$(mktemp -d)
cd "$work"
femmbe init benchmark
FEMMBE_CACHE="$work/cache" femmbe run benchmark.toml --set time.end=0.01
cd /
rm -rf "$work"
