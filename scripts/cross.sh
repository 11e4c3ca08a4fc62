# shellcheck shell=bash
# Sourced after common.sh by the scripts that build for ARM. The target's libraries are unpacked
# into a folder, so the machine gains no foreign architecture and none of its packages changes.

# The first choice of each Build-Depends, without its version.
build_depends() {
    sed -n '/^Build-Depends:/,/^[^ ]/s/^ \([a-z0-9.+-]*\).*/\1/p' debian/control
}

target_libraries() {
    build_depends | grep '^lib.*-dev$'
    echo libc6-dev
    echo libcmocka-dev
}

# fill_sysroot ARCH: downloads with the machine's apt sources, but a state of its own.
fill_sysroot() {
    local state=$SYSROOT.apt package file link
    rm -rf "$SYSROOT" "$state"
    mkdir -p "$SYSROOT/DEBIAN" "$state/lists/partial" "$state/archives/partial"
    touch "$state/status"
    cat >"$state/apt.conf" <<EOF
#clear APT::Architectures;
#clear APT::Update;
APT::Architecture "$1";
APT::Architectures { "$1"; };
APT::Sandbox::User "$(id -un)";
Acquire::Languages "none";
Dir::State "$state";
Dir::State::status "$state/status";
Dir::Cache "$state";
EOF
    quietly apt-get -c "$state/apt.conf" update
    target_libraries | quietly xargs apt-get -c "$state/apt.conf" install -y --download-only \
        --no-install-recommends
    for package in "$state"/archives/*.deb; do
        dpkg-deb --fsys-tarfile "$package" | tar -x --keep-directory-symlink -C "$SYSROOT"
        # From these, dpkg-shlibdeps learns which package holds a library.
        for file in shlibs symbols; do
            dpkg-deb --info "$package" $file >>"$SYSROOT/DEBIAN/$file" 2>/dev/null || true
        done
    done
    find "$SYSROOT" -lname '/*' | while read -r link; do
        ln -sfnr "$SYSROOT$(readlink "$link")" "$link"
    done
    rm -rf "$state"
}

# need_cross_tools ARCH: sets SYSROOT, CROSS_FILE for meson, and EMULATOR.
need_cross_tools() {
    local triplet family recipe
    case $1 in
    arm64) triplet=aarch64-linux-gnu family=aarch64 ;;
    armhf) triplet=arm-linux-gnueabihf family=arm ;;
    *)
        echo "The architecture must be arm64 or armhf, not '$1'" >&2
        exit 64
        ;;
    esac
    # On a machine of that architecture, the usual compiler has the triplet's name too.
    [ "$1" = "$(dpkg --print-architecture)" ] || need_packages "gcc-$triplet" "libc6-dev-$1-cross"
    SYSROOT=$PWD/build-cross/$1/sysroot
    CROSS_FILE=$PWD/build-cross/$1/meson.ini
    export EMULATOR=qemu-$family

    recipe=$(target_libraries)
    if [ "$(cat "$SYSROOT/recipe" 2>/dev/null)" != "$recipe" ]; then
        echo "Unpacking the $1 libraries into build-cross/$1, which is kept for the next run" >&2
        fill_sysroot "$1"
        echo "$recipe" >"$SYSROOT/recipe"
    fi
    [ -f "$CROSS_FILE" ] || cat >"$CROSS_FILE" <<EOF
[binaries]
c = ['$triplet-gcc', '--sysroot=$SYSROOT']
ar = '$triplet-ar'
strip = '$triplet-strip'
pkgconfig = 'pkg-config'

[properties]
sys_root = '$SYSROOT'
pkg_config_libdir = ['$SYSROOT/usr/lib/$triplet/pkgconfig', '$SYSROOT/usr/share/pkgconfig']

[host_machine]
system = 'linux'
cpu_family = '$family'
cpu = '$family'
endian = 'little'
EOF
}
