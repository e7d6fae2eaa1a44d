# shellcheck shell=bash
# Sourced by the scripts here: installs what they lack, or says what to install.

# need COMMAND:PACKAGE...
need() {
    local pair missing=()
    for pair in "$@"; do
        PATH="$PATH:/usr/sbin:/sbin" command -v "${pair%%:*}" >/dev/null || missing+=("${pair#*:}")
    done
    install_packages "${missing[@]}"
}

# need_python MODULE:PACKAGE..., for Debian's own Python.
need_python() {
    local pair missing=()
    for pair in "$@"; do
        /usr/bin/python3 -c "import ${pair%%:*}" 2>/dev/null || missing+=("${pair#*:}")
    done
    install_packages "${missing[@]}"
}

# need_library FILE:PACKAGE
need_library() {
    [[ $(PATH="$PATH:/usr/sbin:/sbin" ldconfig -p) == *"${1%%:*}"* ]] || install_packages "${1#*:}"
}

install_packages() {
    local missing=("$@") root=()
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
        echo "Install Rust 1.91 or later with rustup, then run this again." >&2
        exit 1
    fi
    need cc:gcc
}

# The JavaScript linter and formatter. Debian's own, ESLint 6, cannot read classes with private fields.
need_biome() {
    PATH="$PATH:$PWD/target/biome/bin"
    command -v biome >/dev/null && return
    if ! command -v micromamba >/dev/null; then
        echo "Install Biome 2, or micromamba to fetch it with, then run this again." >&2
        exit 1
    fi
    micromamba create --yes --quiet --prefix "$PWD/target/biome" --channel conda-forge 'biome=2.4'
}

# Like `need`, for a package that under systemd starts its own daemon on every interface.
need_program() {
    local stop=(systemctl disable --now --quiet "${1#*:}")
    PATH="$PATH:/usr/sbin:/sbin" command -v "${1%%:*}" >/dev/null && return
    need "$1"
    ((EUID == 0)) || stop=(sudo -n "${stop[@]}")
    [[ ! -d /run/systemd/system ]] || "${stop[@]}"
}

# Builds a benchmark, and runs it in a network and a process namespace of its own, so that no
# firewall slows it and nothing that it starts can outlive it.
# bench_apart NAME FEATURES [ARGUMENT...]
bench_apart() {
    local bench=(cargo bench --locked --bench "$1" --features "$2")
    local private=(unshare --net --mount --pid --fork --kill-child --mount-proc)
    need ip:iproute2
    "${bench[@]}" --no-run
    ((EUID == 0)) || private+=(--map-root-user)
    exec "${private[@]}" bash -c 'ip link set lo up && mount -t tmpfs none /run && "$@"; exit $?' - \
        "${bench[@]}" --offline --quiet -- "${@:3}"
}
