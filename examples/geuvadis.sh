#!/usr/bin/env bash
# Finds eGenes in real data. Needs `apt-get install qtltools-example`.
set -euo pipefail
script=$(cd "$(dirname "$0")" && pwd)/geuvadis.sql
archive=$(dpkg -L qtltools-example | grep examples.tar.xz)
data=$(mktemp -d)
trap 'rm -rf "$data"' EXIT
tar -xf "$archive" -C "$data"
cd "$data"
duckfdr -f "$script"
