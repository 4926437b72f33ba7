#!/usr/bin/env bash
# Makes a release build of the library. The SQL is written by hand, so this needs no cargo-pgrx.
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

[[ -f $(library) ]] || say "Building mrcube for $(pg --version) (a few minutes, the first time)"
use_unpacked_headers
features=pg$(pg_major)
if [[ -z ${STABLE_RUST:-} ]]; then
    # Lets this one crate use one unstable function: see src/pg/memory.rs.
    export RUSTC_BOOTSTRAP=mrcube
    features+=" alloc_error_hook"
fi
PGRX_PG_CONFIG_PATH=$(find_pg_config) \
    cargo build --quiet --locked --release --no-default-features --features "$features"
install -D "${CARGO_TARGET_DIR:-target}/release/libmrcube.so" "$(library)"
