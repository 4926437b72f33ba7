#!/usr/bin/env bash
# Manages a throwaway cluster inside with-stage.sh. It listens only on a socket in its own folder,
# $MRCUBE_STAGE/clusters/NAME.
#
#   cluster.sh create NAME [SETTING=VALUE...]    makes and starts it
#   cluster.sh replica NAME PRIMARY              makes and starts a streaming replica
#   cluster.sh start|stop NAME
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

action=$1
data=${MRCUBE_STAGE:?run this inside with-stage.sh}/clusters/$2
shift 2

start() {
    as_server_user pg_ctl start -s -D "$data" -l "$data/log" -o "-k $data" || {
        cat "$data/log" >&2
        exit 1
    }
}

case $action in
    create)
        as_server_user initdb -D "$data" -U postgres -A trust -E UTF8 --locale=C --no-sync >/dev/null
        printf '%s\n' "listen_addresses=''" fsync=off timezone=UTC "$@" >>"$data/postgresql.conf"
        start
        ;;
    replica)
        as_server_user pg_basebackup -D "$data" -h "${data%/*}/$1" -U postgres -R -c fast --no-sync
        rm "$data"/.s.PGSQL.*.lock
        start
        ;;
    start) start ;;
    stop) as_server_user pg_ctl stop -s -m fast -D "$data" ;;
    *) fail "unknown action $action" ;;
esac
