# shellcheck shell=bash
# Sourced by tests/run, tests/generate and .ci/run.
# Installs what is missing of the tests' tools, and puts them on PATH.
# A second run installs nothing. System packages need Debian or Ubuntu, and root or sudo.

cache="${XDG_CACHE_HOME:-$HOME/.cache}/hyperspace"
rust_version=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
export PATH="$cache/venv/bin:$PATH:${CARGO_HOME:-$HOME/.cargo}/bin"

install_system_packages() {
    local package missing=() as_root=()
    if ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian, so install these yourself if a test misses them: $*" >&2
        return
    fi
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo)
    "${as_root[@]}" apt-get update -q
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends "${missing[@]}"
}

install_rust() {
    local found
    found=$(rustc --version 2>/dev/null | cut -d ' ' -f 2) || true
    printf '%s\n' "$rust_version" "$found" | sort --version-sort --check=quiet && return
    if command -v rustup >/dev/null; then
        rustup toolchain install "$rust_version" --profile minimal --component clippy,rustfmt
        export RUSTUP_TOOLCHAIN=$rust_version
    else
        install_system_packages ca-certificates curl
        curl --proto '=https' -sSf https://sh.rustup.rs |
            sh -s -- -y --no-modify-path --default-toolchain "$rust_version"
        export PATH="${CARGO_HOME:-$HOME/.cargo}/bin:$PATH"
    fi
}

install_python_packages() {
    local wanted=tests/python/requirements.txt installed=$cache/venv/requirements.txt
    cmp -s "$wanted" "$installed" && return
    [[ -x $cache/venv/bin/pip ]] || python3 -m venv "$cache/venv"
    "$cache/venv/bin/pip" install --quiet --requirement "$wanted"
    cp "$wanted" "$installed"
}

# Prints the path of the binary that `cargo build` and `cargo test` make.
debug_binary() {
    cargo metadata --locked --no-deps --format-version 1 |
        python3 -c 'import json, sys; print(json.load(sys.stdin)["target_directory"] + "/debug/hyperspace")'
}

install_system_packages build-essential python3-venv postgresql-client libpostgresql-jdbc-java odbc-postgresql unixodbc
[[ -x /usr/lib/postgresql/15/bin/initdb ]] || command -v initdb >/dev/null || install_system_packages postgresql
command -v javac >/dev/null || install_system_packages default-jdk-headless
install_rust
install_python_packages
