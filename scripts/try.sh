#!/usr/bin/env bash
# Answers for the files FIELD and ZONES. OPTIONS go to `mrcube stats`.
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

table=target/try/answers.csv
picture=target/try/answers.png
read -ra options <<<"${OPTIONS:-}"
mkdir -p target/try
rm -f "$table" "$picture"

target/venv/bin/mrcube stats "${FIELD/#\~/$HOME}" "${ZONES/#\~/$HOME}" --output "$table" --plot "$picture" "${options[@]}" || {
    say 'To pass an option, add it to the command like this: OPTIONS="--var t2m"'
    exit 1
}
head -n 13 "$table"
say "All $(($(wc -l <"$table") - 1)) rows are in $table, and the picture is $picture"
