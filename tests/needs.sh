# shellcheck shell=bash
# Sourced by the scripts here: installs what they lack, or says what to install.

# need COMMAND:PACKAGE...
need() {
    local pair missing=() root=()
    for pair in "$@"; do
        PATH="$PATH:/usr/sbin:/sbin" command -v "${pair%%:*}" >/dev/null || missing+=("${pair#*:}")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || root=(sudo -n)
    if ! command -v apt-get >/dev/null || ! "${root[@]}" true 2>/dev/null; then
        echo "Install these Debian packages, then run this again: ${missing[*]}" >&2
        exit 1
    fi
    echo "Installing ${missing[*]}" >&2
    "${root[@]}" apt-get update -qq
    "${root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

need_rust() {
    PATH="$PATH:$HOME/.cargo/bin:/usr/sbin:/sbin"
    if ! command -v cargo >/dev/null; then
        echo "Install Rust 1.89 or later with rustup, then run this again." >&2
        exit 1
    fi
    need cc:gcc
}
