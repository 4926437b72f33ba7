#!/usr/bin/env bash
# Builds the library. The SQL is written by hand, so this needs no cargo-pgrx.
# PROFILE=dev makes a build that is quick to make and checks its arithmetic, for tests that do not measure.
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

profile=${PROFILE:-release}
[[ -f $(library) ]] || say "Building mrcube for $(pg --version) (a few minutes, the first time)"
use_unpacked_headers
features=pg$(pg_major)
if [[ -z ${STABLE_RUST:-} ]]; then
    # Lets this one crate use one unstable function: see src/pg/memory.rs.
    export RUSTC_BOOTSTRAP=mrcube
    features+=" alloc_error_hook"
fi
PGRX_PG_CONFIG_PATH=${MRCUBE_PG_CONFIG:-$(find_pg_config)} \
    cargo build --quiet --locked --profile "$profile" --no-default-features --features "$features"
install -D "${CARGO_TARGET_DIR:-target}/${profile/dev/debug}/libmrcube.so" "$(library)"
