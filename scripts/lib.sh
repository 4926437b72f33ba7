# shellcheck shell=bash
# What every script shares. Sourcing it moves to the top of the project.

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

say() { echo "==> $*" >&2; }

fail() {
    echo "error: $*" >&2
    exit 1
}

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# PostgreSQL refuses to run as root.
server_user() {
    if ((EUID != 0)); then id -un; elif id postgres &>/dev/null; then echo postgres; else echo nobody; fi
}

as_server_user() {
    if ((EUID != 0)); then
        "$@"
    else
        (cd / && setpriv --reuid "$(server_user)" --regid "$(id -g "$(server_user)")" --clear-groups "$@")
    fi
}

# Prints the pg_config to use, or nothing if there is no server.
find_pg_config() {
    local newest
    newest=$(printf '%s\n' /usr/lib/postgresql/*/bin/postgres | sort -V | tail -n 1)
    if [[ -n ${PG_CONFIG:-} ]]; then
        command -v "$PG_CONFIG" || fail "PG_CONFIG names $PG_CONFIG, which does not exist"
    elif [[ -x $newest ]]; then
        echo "${newest%/*}/pg_config"
    elif command -v pg_config >/dev/null && [[ -x $(pg_config --bindir 2>/dev/null)/postgres ]]; then
        command -v pg_config
    fi
}

pg() { "$(find_pg_config)" "$@"; }

pg_major() { pg --version | sed -E 's/^PostgreSQL ([0-9]+).*/\1/'; }

# Points pgrx at the headers that deps.sh unpacked, if the server has none installed.
use_unpacked_headers() {
    [[ ! -f $(pg --includedir-server)/postgres.h ]] || return 0
    PGRX_INCLUDEDIR_SERVER=$PWD/target/headers/$(pg_major)$(pg --includedir-server)
    export PGRX_INCLUDEDIR_SERVER
}

version() { sed -n "s/^default_version = '\(.*\)'/\1/p" mrcube.control; }

# Where build.sh leaves the library for this server.
library() { echo "target/pg$(pg_major)/mrcube.so"; }
