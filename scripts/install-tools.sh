#!/bin/sh
# HiGHS is built from source, which takes cmake, a C++ compiler and libclang.
# On Debian and Ubuntu this installs what is missing; elsewhere it names it.
set -eu

has() { command -v "$1" >/dev/null 2>&1; }

has_libclang() {
    for folder in ${LIBCLANG_PATH:-} /usr/lib/llvm*/lib /usr/lib /usr/lib64 /usr/local/lib \
        /Library/Developer/CommandLineTools/usr/lib /opt/homebrew/opt/llvm/lib; do
        for library in "$folder"/libclang.so* "$folder"/libclang.dylib; do
            [ -e "$library" ] && return 0
        done
    done
    return 1
}

missing=""
has cmake || missing="$missing cmake"
has c++ || missing="$missing g++"
has_libclang || missing="$missing libclang-dev"
[ -z "$missing" ] && exit 0

if ! has apt-get; then
    echo "Tieline needs these to build; install them, or their like, and try again:$missing" >&2
    exit 1
fi
echo "Installing what the build needs:$missing" >&2
as_root=""
[ "$(id -u)" -eq 0 ] || as_root="sudo"
$as_root apt-get update -qq
# shellcheck disable=SC2086 # The list is meant to be split.
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
