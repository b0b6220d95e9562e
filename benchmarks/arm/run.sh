#!/usr/bin/env bash
# Runs a replay and the filter's tests on an emulated Raspberry Pi 4 core, and compares the replay with a
# native one. Needs Debian 12 or later and .venv. It installs nothing: all it fetches goes under .venv-arm.
#
#   benchmarks/arm/run.sh                       a simulated LFP pack
#   benchmarks/arm/run.sh LOG --cell CELL ...   any arguments of `bms replay` but --out
set -euo pipefail

project=$(realpath "$(dirname "$0")/../..")
work=$project/.venv-arm
native=$project/.venv/bin/python
processor=cortex-a72
export PYTHONPATH=$project

fail() {
  echo "arm.sh: $1" >&2
  exit 1
}

# unpack FOLDER ARCHITECTURE PACKAGE...: with their dependencies, by an apt state apart from the host's.
unpack() {
  local folder=$1 architecture=$2 state=$work/apt archive
  shift 2
  local apt=(
    apt-get -qq -o "Dir::State=$state" -o "Dir::State::status=$state/status" -o "Dir::Cache=$state"
    -o "APT::Architecture=$architecture" -o "APT::Architectures=$architecture"
    -o Debug::NoLocking=true -o "APT::Sandbox::User=$(id -un)"
  )
  mkdir -p "$state"/{lists,archives}/partial "$folder/usr/lib"
  ln -s usr/lib "$folder/lib"
  touch "$state/status"
  "${apt[@]}" update
  "${apt[@]}" install --download-only --no-install-recommends "$@"
  for archive in "$state"/archives/*.deb; do
    dpkg-deb --fsys-tarfile "$archive" | tar --extract --keep-directory-symlink --directory "$folder"
  done
  rm -r "$state"
}

# Left to itself, LLVM would ask the host's /proc/cpuinfo which processor to compile for.
emulated() {
  PYTHONPATH=$project:$work/wheels PYTHONNOUSERSITE=1 \
    NUMBA_CACHE_DIR=$work/kernels NUMBA_CPU_NAME=$processor NUMBA_CPU_FEATURES=+neon \
    "$work/qemu/usr/bin/qemu-aarch64-static" -cpu "$processor" -L "$work/debian" \
    "$work/debian/usr/bin/python3" "$@"
}

# Every dependency of the daemon, so that one with no aarch64 wheel is noticed.
install_wheels() {
  local version glibc_minor minor platforms=(--platform manylinux2014_aarch64)
  version=$(emulated -c 'import platform; print(platform.python_version())')
  glibc_minor=$(emulated -c 'import platform; print(platform.libc_ver()[1].split(".")[1])')
  for ((minor = 17; minor <= glibc_minor; minor++)); do
    platforms+=(--platform "manylinux_2_${minor}_aarch64")
  done
  "$native" -c 'import sys, tomllib; print(*tomllib.load(sys.stdin.buffer)["project"]["dependencies"], sep="\n")' \
    <"$project/pyproject.toml" >"$work/requirements.txt"
  "$native" -m pip install --quiet --disable-pip-version-check --root-user-action ignore --no-warn-conflicts \
    --no-compile --target "$work/wheels" --only-binary :all: --python-version "$version" "${platforms[@]}" \
    --constraint "$project/constraints.txt" --requirement "$work/requirements.txt" \
    hypothesis pytest pytest-timeout scipy
}

command -v apt-get >/dev/null || fail "this needs Debian's apt-get"
[[ -x $native ]] || fail "there is no .venv: run 'make arm'"

recipe=$(cat "$project"/{constraints.txt,pyproject.toml} | sha256sum)
if [[ ! -f $work/recipe || $(<"$work/recipe") != "$recipe" ]]; then
  echo "Fetching qemu, Debian's arm64 Python and the aarch64 wheels into .venv-arm"
  rm -rf "$work"/{recipe,apt,qemu,debian,wheels}
  unpack "$work/qemu" "$(dpkg --print-architecture)" qemu-user-static
  unpack "$work/debian" arm64 python3 libstdc++6
  install_wheels
  echo "$recipe" >"$work/recipe"
fi

if (($# == 0)); then
  "$native" -m benchmarks.arm.log "$work/log.csv"
  set -- "$work/log.csv" --cell lfp --set capacity_ah=100
fi

describe='import numba, platform as p; print(f"\n{p.machine()}, Python {p.python_version()}, numba {numba.__version__}")'
bms='from bms_service.cli.app import main; main()'
rm -f "$work"/{native,aarch64}.csv
"$native" -c "$describe"
"$native" -c "$bms" replay "$@" --out "$work/native.csv"
emulated -c "$describe"
echo "The first run compiles the kernels under emulation, which takes many minutes."
emulated -c "$bms" replay "$@" --out "$work/aarch64.csv"

cd "$project"
status=0
"$native" -m benchmarks.arm.replay_agreement "$work"/{native,aarch64}.csv || status=1
emulated -m pytest --quiet --timeout 3600 -p no:cacheprovider \
  tests/filters/test_{references,kernels,properties}.py || status=1
exit "$status"
