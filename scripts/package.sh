#!/usr/bin/env bash
# Packs the built extension as a tarball and a Debian package, and the Python package as a wheel and an sdist.
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
umask 022
chmod 755 "$root"
name=postgresql-$(pg_major)-mrcube
mkdir -p target/dist

DESTDIR=$root scripts/install.sh
install -D -m 644 LICENSE "$root/usr/share/doc/$name/copyright"
install -m 644 README.md "$root/usr/share/doc/$name"

# Only files are listed, so that unpacking at / leaves the modes of its folders alone.
tarball=target/dist/mrcube-$(version)-pg$(pg_major)-$(uname -m).tar.gz
find "$root" -type f -printf '%P\n' | sort | tar -czf "$tarball" --owner=0 --group=0 -C "$root" -T -
say "Wrote $tarball"

for command in 'build --release --locked' sdist; do
    # shellcheck disable=SC2086
    (cd python && PATH=$OLDPWD/target/venv/bin:$PATH maturin $command --out ../target/dist) 2>target/maturin.log ||
        fail "$(<target/maturin.log)"
done
say "Wrote" target/dist/mrcube-"$(version)"{-*.whl,.tar.gz}

command -v dpkg-deb >/dev/null || fail "dpkg-deb is missing, so there is no .deb"
mkdir "$root/DEBIAN"
cat >"$root/DEBIAN/control" <<END
Package: $name
Version: $(version)
Architecture: $(dpkg --print-architecture)
Maintainer: The mrcube maintainers
Installed-Size: $(du -sk "$root" | cut -f 1)
Depends: postgresql-$(pg_major), libc6 (>= $(getconf GNU_LIBC_VERSION | cut -d ' ' -f 2)), libgcc-s1
Suggests: postgresql-$(pg_major)-postgis-3
Section: database
Priority: optional
Description: exact sums and averages over areas of gridded snapshots
 Stores each snapshot of a two-dimensional field as a multiresolution cube,
 and answers region queries at a cost that follows the perimeter.
END
deb=target/dist/${name}_$(version)_$(dpkg --print-architecture).deb
dpkg-deb --root-owner-group --build "$root" "$deb" >/dev/null
say "Wrote $deb"
