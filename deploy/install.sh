#!/bin/bash
# Installs bms-service from this checkout as a systemd service. Run it again to upgrade.
set -euo pipefail
umask 022

usage() {
    cat <<'END'
Usage: sudo deploy/install.sh [--python PATH] [--lab] [--ble] [--root FOLDER]

  --python PATH   The Python to use, 3.11 or later (default: /usr/bin/python3)
  --lab           Also install what `bms fit`, `bms eis` and the plots need
  --ble           Also install the Bluetooth drivers; all but victron-ble need Python 3.12 or later
  --root FOLDER   Install under FOLDER, to try it out; nothing is started

Settings and saved state are kept. If a step before the restart fails, the version that ran goes on running.
END
}

fail() {
    echo "error: $*" >&2
    exit 1
}

read_arguments() {
    python=/usr/bin/python3 root='' extras=()
    while (($#)); do
        case $1 in
        --python | --root)
            [[ -n ${2:-} ]] || fail "$1 needs a value; see --help"
            if [[ $1 == --python ]]; then python=$2; else root=$(realpath -m -- "$2"); fi
            shift
            ;;
        --lab | --ble) extras+=("${1#--}") ;;
        -h | --help) usage && exit ;;
        *) fail "unknown option $1; see --help" ;;
        esac
        shift
    done
    root=${root%/}
    [[ $root =~ ^[A-Za-z0-9._/-]*$ ]] || fail "--root may hold only letters, digits and . _ / -"
    checkout=$(realpath -- "$(dirname -- "$(realpath -- "$0")")/..")
    home=$root/opt/bms-service
    settings=$root/etc/bms-service
    state=$root/var/lib/bms-service
    cache=$root/var/cache/bms-service
}

check_system() {
    # Not uname: the 32-bit Raspberry Pi OS runs on a 64-bit kernel.
    [[ $(getconf LONG_BIT) == 64 ]] ||
        fail "this system is 32-bit, and numba, which compiles the filter, is made for 64-bit systems only;" \
            "install the 64-bit Raspberry Pi OS (Pi 3, Zero 2 W or later)"
    ((EUID == 0)) || fail "this needs root; run it with sudo"
    command -v systemd-sysusers >/dev/null || fail "this needs systemd; without it, see docs/install.md"
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        fail "$python is not Python 3.11 or later; use Raspberry Pi OS 12 or later, or name another with --python"
    "$python" -c 'import ensurepip' 2>/dev/null ||
        fail "$python cannot make a virtual environment; run: sudo apt install python3-venv"
}

wants() {
    [[ " ${extras[*]} " == *" $1 "* || -e $home/current/with-$1 ]]
}

# An upgrade keeps the extras of the release before.
choose_extras() {
    local extra chosen=()
    for extra in lab ble; do
        if wants $extra; then chosen+=("$extra"); fi
    done
    extras=("${chosen[@]}")
    if wants ble && "$python" -c 'import sys; sys.exit(sys.version_info >= (3, 12))'; then
        echo "With this Python, Bluetooth reads a SmartShunt only; for a BMS, name 3.12 or later with --python"
    fi
}

# The daemon runs it as its child. Debian would also start one of its own, on the same port.
install_mosquitto() {
    if [[ -n $root ]] || PATH=$PATH:/usr/sbin command -v mosquitto >/dev/null; then return; fi
    echo "Installing Mosquitto"
    systemctl --quiet mask mosquitto.service || true
    { apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq mosquitto; } >/dev/null ||
        echo "warning: Mosquitto could not be installed, so a simpler broker serves unless mqtt.host is set" >&2
    systemctl --quiet unmask mosquitto.service || true
    systemctl --quiet disable --now mosquitto.service 2>/dev/null || true
}

create_user_and_folders() {
    install -D -m 644 "$checkout/deploy/systemd/sysusers.conf" "$root/etc/sysusers.d/bms-service.conf"
    if wants ble; then echo 'm bms bluetooth' >>"$root/etc/sysusers.d/bms-service.conf"; fi
    systemd-sysusers ${root:+"--root=$root"} bms-service.conf
    local entry
    entry=$(grep '^bms:' "$root/etc/passwd") || fail "the user bms is not in $root/etc/passwd"
    IFS=: read -r _ _ uid gid _ <<<"$entry"
    install -d -m 750 -o "$uid" -g "$gid" "$state" "$cache"
    install -d -m 750 -g "$gid" "$settings"
    install -d "$home" "$root/usr/local/bin" "$root/etc/systemd/system"
}

as_service() {
    setpriv --reuid "$uid" --regid "$gid" --clear-groups \
        env -i -C "$state" PATH=/usr/bin:/bin NUMBA_CACHE_DIR="$cache" "$@"
}

# A file of deploy/systemd, with its paths moved under the root.
placed() {
    sed -E "s#/(opt|etc|var/lib|var/cache)/bms-service#$root&#g" "$checkout/deploy/systemd/$1"
}

build_release() {
    echo "Installing into $release"
    chmod 755 "$release"
    "$python" -m venv "$release"
    as_service "$release/bin/python" -c '' ||
        fail "the user bms cannot run $python from $release; use a Python and a folder that every user can read"
    # pip builds where the source is, and would leave root's files in the checkout.
    mkdir "$release/source"
    cp -R "$checkout"/{pyproject.toml,README.md,LICENSE,bms_service,drivers,simulators} "$release/source"
    local extra listed
    listed=$(IFS=, && echo "${extras[*]}")
    "$release/bin/pip" install --quiet --disable-pip-version-check \
        --constraint "$checkout/constraints.txt" "$release/source${listed:+[$listed]}" ||
        fail "pip could not install the packages; see its message above"
    rm -r "$release/source"
    for extra in "${extras[@]}"; do touch "$release/with-$extra"; done
}

write_first_settings() {
    [[ -e $settings/config.toml ]] || install -m 640 -g "$gid" <(placed config.toml) "$settings/config.toml"
    [[ -e $settings/environment ]] || install -m 600 <(placed environment) "$settings/environment"
}

warm_cache() {
    echo "Checking the settings and compiling the filter, which takes minutes on a Raspberry Pi"
    as_service "$release/bin/bms" check --warm-cache "$settings/config.toml" ||
        fail "this version refuses the settings, so it was not installed; mend them and run this again"
}

switch_to_release() {
    placed bms-service.service >"$root/etc/systemd/system/bms-service.service"
    sync -f "$release" # a power cut must not leave the link pointing at unwritten files
    ln -sfn "$release" "$home/next"
    mv -T "$home/next" "$home/current"
    ln -sfn "$home/current/bin/bms" "$root/usr/local/bin/bms"
}

start_service() {
    if [[ -n $root || ! -d /run/systemd/system ]]; then
        echo "Installed, and not started. To run it: $home/current/bin/bms run $settings/config.toml"
        return
    fi
    systemctl daemon-reload
    if [[ -z $previous ]]; then
        echo "Installed. Describe your battery in $settings/config.toml, then run:"
        echo "  sudo systemctl enable --now bms-service"
    elif ! systemctl try-restart bms-service; then
        ln -sfn "$previous" "$home/current"
        systemctl restart bms-service || true
        fail "the new version did not start, so the old one is back; see: journalctl -u bms-service"
    else
        echo "Upgraded."
    fi
}

remove_old_releases() {
    find "$home" -mindepth 1 -maxdepth 1 -name 'release.*' ! -path "$release" -exec rm -r {} +
    as_service find "$cache" -type f ! -newer "$release/pyvenv.cfg" -delete
    as_service find "$cache" -mindepth 1 -type d -empty -delete
}

remove_unused_release() {
    [[ $(readlink "$home/current") == "$release" ]] || rm -rf "$release"
}

read_arguments "$@"
check_system
choose_extras
create_user_and_folders
exec 9>"$home/lock"
flock --nonblock 9 || fail "another install is running; wait for it to end"
previous=$(readlink "$home/current" || true)
release=$(mktemp -d "$home/release.XXXXXX")
trap remove_unused_release EXIT
build_release
write_first_settings
warm_cache
install_mosquitto
switch_to_release
start_service
remove_old_releases
