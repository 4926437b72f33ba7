#!/usr/bin/env bash
# Copies the built library and both extensions' files into the server, under DESTDIR if that is set.
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

libraries=${DESTDIR:-}$(pg --pkglibdir)
extensions=${DESTDIR:-}$(pg --sharedir)/extension
run=(env)
[[ -n ${DESTDIR:-} || (-w $libraries && -w $extensions) ]] || run=(as_root)

# `install` replaces a file instead of writing into it, so running backends keep the old library.
"${run[@]}" install -D -m 755 -t "$libraries" "$(library)"
"${run[@]}" install -D -m 644 -t "$extensions" mrcube.control sql/*.control sql/*.sql
[[ -n ${DESTDIR:-} ]] || say "Installed mrcube $(version) into $libraries and $extensions"
