#!/usr/bin/env bash
# arm64.sh FOLDER PIP: runs check.py in Debian's ARM64 Python under QEMU. Needs qemu-user-static.
set -euo pipefail
folder=$(realpath "$1") pip=$2 root=$(realpath "$1")/arm64

if [ ! -e "$root/ready" ]; then
  # Apt with a state of its own downloads for another architecture, and changes nothing here.
  apt=(-qq -o "Dir::State=$root/apt" -o "Dir::State::status=/dev/null" -o "Dir::Cache=$root/apt"
    -o APT::Architecture=arm64 -o APT::Architectures::=arm64 -o APT::Sandbox::User="$(id -un)")
  mkdir -p "$root"/apt/{lists,archives}/partial "$root/proc"
  apt-get "${apt[@]}" update
  apt-get "${apt[@]}" install -y --download-only --no-install-recommends python3 libstdc++6
  for package in "$root"/apt/archives/*.deb; do dpkg -x "$package" "$root"; done
  version=$(basename "$(readlink "$root/usr/bin/python3")" | tr -d a-z)
  "$pip" install -q --no-warn-conflicts --target "$root/site" --python-version "$version" --only-binary :all: \
    --platform manylinux_2_27_aarch64 --platform manylinux2014_aarch64 ai-edge-litert
  # XNNPACK chooses its kernels by this file, which would otherwise be the host's.
  for ((core = 0; core < $(nproc --all); core++)); do
    printf '%s\n' "processor : $core" "Features : fp asimd fphp asimdhp asimdrdm asimddp" \
      "CPU implementer : 0x41" "CPU architecture: 8" "CPU part : 0xd0b" ""
  done >"$root/proc/cpuinfo"
  touch "$root/ready"
fi

PYTHONHOME=$root/usr PYTHONPATH=$root/site qemu-aarch64-static -cpu cortex-a76 -L "$root" \
  "$root/usr/bin/python3" "$(dirname "$0")/check.py" cpu "$folder"
