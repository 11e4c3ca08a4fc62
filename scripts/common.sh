# shellcheck shell=bash
# Sourced by the other scripts. Moves to the top of the project.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit

# Debian's Python packages belong to Debian's interpreter, which may not be first on PATH.
export PYTHON=/usr/bin/python3
export PYTHONDONTWRITEBYTECODE=1

build_packages=(gcc libc6-dev meson ninja-build pkg-config libconfig-dev libcsv-dev libevent-dev
    libjansson-dev libmodbus-dev libmosquitto-dev libprotobuf-c-dev libsqlite3-dev libssl-dev
    libsystemd-dev protobuf-c-compiler)

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# Installs what the build needs, and the given packages, as far as they are missing.
need_packages() {
    local package missing=()
    if ! command -v dpkg-query >/dev/null; then
        echo "Not Debian: assuming the equivalents of ${build_packages[*]} $*" >&2
        return
    fi
    for package in "${build_packages[@]}" "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
            missing+=("$package")
    done
    [ ${#missing[@]} = 0 ] && return
    echo "Installing ${missing[*]}" >&2
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
        "${missing[@]}" >/dev/null
}

# Runs a command, and shows its output only if it fails.
quietly() {
    local output
    output=$("$@" 2>&1) || {
        echo "$output" >&2
        return 1
    }
}

# configure FOLDER [MESON OPTION...]
# Warnings are errors only with MBGATE_WERROR=true: another compiler's must not stop a user.
configure() {
    set -- "$@" "-Dwerror=${MBGATE_WERROR:-false}"
    if [ -f "$1/build.ninja" ]; then
        quietly meson configure "$@"
    else
        quietly meson setup "$@"
    fi
}

# build FOLDER [MESON OPTION...]
build() {
    echo "Building in $1" >&2
    configure "$@"
    quietly ninja --quiet -C "$1"
}

build_with_sanitizers() {
    export UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1
    build "$1" -Db_sanitize=address,undefined -Doptimization=1 -Dtests=true
}

# unpack FOLDER PACKAGE PATH...: takes programs out of a package whose installation would start a server.
unpack() (
    cd "$1" || exit
    [ ! -e "$3" ] || exit 0
    apt-get download -qq "$2" || { as_root apt-get update -qq && apt-get download -qq "$2"; }
    dpkg-deb --fsys-tarfile "$2"_*.deb | tar -x "${@:3}"
    rm "$2"_*.deb
)

# need_broker FOLDER: puts mosquitto into FOLDER/usr/sbin.
need_broker() {
    need_packages libcjson1 libdlt2 libwrap0 mosquitto-clients
    unpack "$1" mosquitto ./usr/sbin/mosquitto ./usr/bin/mosquitto_passwd
}

# need_mqtt_peers FOLDER: the broker, a client, and the Sparkplug decoder from npm.
need_mqtt_peers() {
    need_broker "$1"
    need_packages python3-paho-mqtt
    command -v npm >/dev/null || need_packages npm
    if ! cmp -s tests/harness/sparkplug/package-lock.json "$1/sparkplug/installed"; then
        mkdir -p "$1/sparkplug"
        cp tests/harness/sparkplug/package*.json "$1/sparkplug"
        (cd "$1/sparkplug" && quietly npm ci --ignore-scripts --no-audit --no-fund)
        cp "$1/sparkplug/package-lock.json" "$1/sparkplug/installed"
    fi
}

need_e2e_packages() {
    need_packages libcmocka-dev iproute2 mbpoll python3-pymodbus python3-pytest python3-pytest-xdist \
        python3-serial python3-serial-asyncio bash-completion mandoc systemd chromium chromium-driver \
        python3-selenium tshark openssl python3-cryptography stunnel4 socat
}

# need_e2e_peers FOLDER: the programs that the end-to-end tests look for in the build folder.
need_e2e_peers() {
    need_mqtt_peers "$1"
    PATH=$PATH:$1/usr/bin
    command -v promtool >/dev/null || unpack "$1" prometheus ./usr/bin/promtool
}

# The end-to-end tests mostly wait for wires and timeouts, so several share a core.
e2e_workers() {
    echo "$((3 * $(nproc) > 12 ? 12 : 3 * $(nproc)))"
}

apt_sources() {
    find /etc/apt/sources.list* -name '*.list' -o -name '*.sources'
}

# dependencies PACKAGE...: the first choice of each that Debian must provide, without versions.
dependencies() {
    local package
    for package; do
        dpkg-deb --field "$package" Depends
    done | paste -sd , | sed -E 's/ *[(|][^,]*//g; s/ //g; s/,mbgate\b//'
}

declare -A release_commits=([1.0.0]=5a4edaa [1.1.0]=bb2192e)
# shellcheck disable=SC2034 # for the scripts that source this file
mapfile -t releases < <(printf '%s\n' "${!release_commits[@]}" | sort -V)

# check_out RELEASE: prints the folder that holds its source.
check_out() {
    local folder=$PWD/build-released/$1
    if [ ! -e "$folder/meson.build" ]; then
        mkdir -p "$folder"
        git archive "${release_commits[$1]:?is not a release}" | tar -x -C "$folder" || return
    fi
    echo "$folder"
}
