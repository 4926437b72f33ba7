#!/usr/bin/env bash
# Runs a command with a private copy of PostgreSQL's files in $MRCUBE_STAGE, and first on the PATH.
#
# PostgreSQL finds its libraries and extensions relative to its own program. So a copy of the
# programs beside links to the rest takes extensions without touching the installed server.
# Afterwards, every cluster in the stage is stopped and the stage is removed.
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

PG_CONFIG=$(find_pg_config)
# Not under target/: the server's user may be unable to reach that, and a socket's path must be short.
MRCUBE_STAGE=$(mktemp -d /tmp/mrcube.XXXXXX)
export PG_CONFIG MRCUBE_STAGE

clean_up() {
    local pid_file
    for pid_file in "$MRCUBE_STAGE"/clusters/*/postmaster.pid; do
        [[ ! -f $pid_file ]] || as_server_user pg_ctl stop -s -m immediate -D "${pid_file%/*}" || true
    done
    rm -rf "$MRCUBE_STAGE"
}
trap clean_up EXIT
trap 'exit 130' INT TERM

chmod 755 "$MRCUBE_STAGE"
install -d -m 700 -o "$(server_user)" "$MRCUBE_STAGE/clusters"
# Root's server runs as another user, who may be unable to follow links into a home directory.
mirror=(cp -rsT)
as_server_user test -x "$(pg --bindir)/postgres" || mirror=(cp -rLT)
for folder in "$(pg --bindir)" "$(pg --pkglibdir)" "$(pg --sharedir)"; do
    mkdir -p "$MRCUBE_STAGE$folder"
    "${mirror[@]}" --remove-destination "$folder" "$MRCUBE_STAGE$folder"
done
bin=$MRCUBE_STAGE$(pg --bindir)
cp --remove-destination "$(pg --bindir)"/{postgres,initdb,pg_ctl} "$bin"
find "$MRCUBE_STAGE" -name 'mrcube*' -not -type d -delete

# A server that ships its own libraries finds them relative to where it was installed.
mkdir "$MRCUBE_STAGE/libraries"
ldd "$(pg --bindir)"/{postgres,psql} | awk '$2 == "=>" && $3 !~ /^\/(usr\/)?lib/ && !seen[$1]++ { print $3 }' |
    xargs -r cp -L -t "$MRCUBE_STAGE/libraries"
chmod -R a+rX "$MRCUBE_STAGE/libraries" "$bin"

export PATH=$bin:$PATH LD_LIBRARY_PATH=$MRCUBE_STAGE/libraries${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}
# No setting of the caller's may lead a client to another server.
while read -r name; do unset "$name"; done < <(compgen -e | grep -E '^PG[A-Z]' | grep -v '^PGRX')
"$@"
