#!/usr/bin/env bash
# Usage: make_arm64.sh FOLDER PIP
# Makes FOLDER/bin/python: Debian's arm64 Python under qemu-user, with this package's dependencies.
# It needs apt's sources of a Debian with Python 3.11 or later, and changes nothing outside FOLDER.
set -euo pipefail
mkdir -p "$1/bin"
home="$(cd "$1" && pwd)"

# Usage: unpack ARCHITECTURE PACKAGE...
unpack() {
  local state="$home/apt-$1" root="$home/$1"
  local options=(-qq -o "APT::Architecture=$1" -o "APT::Architectures=$1" -o "Dir::Cache=$state"
    -o "Dir::State=$state" -o "Dir::State::status=$state/status" -o "APT::Sandbox::User=$(id -un)")
  mkdir -p "$state/lists/partial" "$state/archives/partial"
  touch "$state/status"
  apt-get "${options[@]}" update
  apt-get "${options[@]}" install --download-only --no-install-recommends "${@:2}"
  for package in "$state"/archives/*.deb; do dpkg-deb -x "$package" "$root"; done
  rm -r "$state"
}
unpack "$(dpkg --print-architecture)" qemu-user-static
unpack arm64 python3 libstdc++6

# Python takes this script for its executable, so the processes that it starts are emulated too.
cat >"$home/bin/python" <<END
#!/bin/sh
PYTHONHOME="$home/arm64/usr" exec "$home/$(dpkg --print-architecture)/usr/bin/qemu-aarch64-static" \\
  -cpu neoverse-n1 -L "$home/arm64" -0 "\$0" "$home/arm64/usr/bin/python3" "\$@"
END
chmod +x "$home/bin/python"

ask() { "$home/bin/python" -c "import platform, site; print($1)"; }
platforms=(--platform manylinux2014_aarch64)
for glibc in $(seq 17 "$(ask 'platform.libc_ver()[1][2:]')"); do
  platforms+=(--platform "manylinux_2_${glibc}_aarch64")
done
packages="$(ask 'site.getsitepackages()[0]')"
"$2" install -q --upgrade --target "$packages" --python-version "$(ask 'platform.python_version()')" \
  "${platforms[@]}" --only-binary :all: . pytest hypothesis array-api-strict
# As in an editable install, the checkout's source is what runs.
rm -r "$packages/unfringe"
ln -s "$PWD/src/unfringe" "$packages/unfringe"
