#!/usr/bin/env bash
# One part of `make test`.
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

export PATH=$PWD/target/tools/bin:$PWD/target/venv/bin:$PATH
features=(--no-default-features --features "pg$(pg_major) pg_test")

# Debug builds name this stand-in for pg_config. It points into the stage when there is one, so that
# cargo-pgrx installs there. Its own path stays the same, so pgrx's bindings are generated only once.
use_staged_pg_config() {
    use_unpacked_headers
    PGRX_PG_CONFIG_PATH=$PWD/target/pg$(pg_major)/pg_config
    export PGRX_PG_CONFIG_PATH
    mkdir -p "${PGRX_PG_CONFIG_PATH%/*}"
    cat >"$PGRX_PG_CONFIG_PATH.new" <<END
#!/bin/sh
case \$1 in --bindir | --pkglibdir | --sharedir) printf %s "\${MRCUBE_STAGE:-}" ;; esac
exec "$(find_pg_config)" "\$@"
END
    install -C "$PGRX_PG_CONFIG_PATH.new" "$PGRX_PG_CONFIG_PATH"
}

case $1 in
    lint)
        say "Linters and type checkers"
        use_staged_pg_config
        cargo fmt --all --check
        rustfmt --check --edition 2024 core/fuzz/targets/*.rs
        cargo check --quiet --locked --workspace
        cargo clippy --quiet --locked --workspace --all-targets "${features[@]}" -- -D warnings
        shellcheck -x scripts/*.sh .ci/run
        ruff check --quiet
        ruff format --quiet --diff
        mypy
        ;;
    test-core)
        say "Core tests"
        cargo test --quiet --locked --package mrcube-core
        ;;
    test-pgrx)
        say "cargo pgrx test"
        use_staged_pg_config
        scripts/with-stage.sh "$0" staged-pgrx
        ;;
    staged-pgrx)
        run_as=()
        ((EUID != 0)) || run_as=(--runas "$(server_user)")
        PGRX_HOME=$MRCUBE_STAGE cargo pgrx test "pg$(pg_major)" "${run_as[@]}" --pgdata "$MRCUBE_STAGE/clusters"
        ;;
    test-sql)
        say "pg_regress on $(pg --version)"
        mkdir -p "target/regress/$(pg_major)"
        mapfile -t names < <(basename -s .sql tests/regress/sql/*.sql)
        scripts/with-server.sh "$(dirname "$(pg --pgxs)")/../test/regress/pg_regress" --bindir= \
            --inputdir=tests/regress --outputdir="target/regress/$(pg_major)" --load-extension=mrcube "${names[@]}" || {
            cat "target/regress/$(pg_major)/regression.diffs"
            exit 1
        }
        ;;
    test-servers)
        say "Tests through a client, and the examples in the docs"
        # These spend their time building and installing other copies, so they run beside the rest.
        of_copies=(tests/test_packages.py tests/test_upgrade.py)
        scripts/with-server.sh pytest -o cache_dir=target/pytest-copies "${of_copies[@]}" &>target/copies.log &
        copies=$!
        status=0
        scripts/with-server.sh pytest "${of_copies[@]/#/--ignore=}" || status=$?
        say "Tests of the packages and of upgrades"
        wait "$copies" || status=$?
        cat target/copies.log
        exit "$status"
        ;;
    check)
        say "The interface, the stored samples, the docs and the command"
        scripts/with-server.sh pytest tests/test_promises.py tests/test_docs.py tests/command
        ;;
    test-versions)
        # Not under target/, which the server's user may be unable to reach.
        servers=$(mktemp -d /tmp/mrcube.XXXXXX)
        trap 'rm -rf "$servers"' EXIT
        chmod 755 "$servers"
        for version in ${VERSIONS:-14 16 17 18}; do
            scripts/deps.sh server "$version" "$servers/$version"
            # The oldest is built as a packager would who allows only stable Rust.
            PG_CONFIG=$servers/$version/bin/pg_config STABLE_RUST=$([[ $version != 14 ]] || echo 1) "$0" one-version
        done
        ;;
    one-version)
        PROFILE=dev CARGO_TARGET_DIR=target/versions scripts/build.sh
        # A copy of conda-forge's server still looks for extensions where the original is.
        scripts/install.sh
        "$0" test-sql
        scripts/with-server.sh pytest -m versioned -o cache_dir=target/versions/pytest
        ;;
    *) fail "unknown part $1" ;;
esac
