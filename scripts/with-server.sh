#!/usr/bin/env bash
# Runs a command with PGHOST set to a throwaway server that has the built extension available.
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

[[ ${1:-} == --staged ]] || exec scripts/with-stage.sh scripts/with-server.sh --staged "$@"
shift

DESTDIR=$MRCUBE_STAGE scripts/install.sh
scripts/cluster.sh create main shared_buffers=1GB max_wal_size=8GB
export PGHOST=$MRCUBE_STAGE/clusters/main PGUSER=postgres PGDATABASE=postgres
exec "$@"
