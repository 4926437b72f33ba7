# PG_CONFIG names the server to build for; by default, the newest one installed.
# DATA names a folder of real data for `make test` and `make bench`; see ARCHITECTURE.md.
export PG_CONFIG DATA DESTDIR FIELD ZONES OPTIONS STABLE_RUST VERSIONS

.PHONY: help demo try psql build install check test lint test-core test-pgrx test-sql test-servers test-versions bench package clean
.NOTPARALLEL:

help: ## list these commands
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 16

demo: build ## tour the extension on a throwaway server
	@scripts/with-server.sh psql -X -q -v ON_ERROR_STOP=1 -f scripts/demo.sql

try: ## make a table and a picture of FIELD=file over ZONES=file
	@test -n "$$FIELD" -a -n "$$ZONES" || { echo 'usage: make try FIELD=file ZONES=file [OPTIONS="--var t2m"]' >&2; exit 2; }
	@scripts/deps.sh try
	@scripts/try.sh

psql: build ## open a prompt on a throwaway server
	@scripts/with-server.sh sh -c 'psql -X -q -c "CREATE EXTENSION mrcube" && exec psql'

build: ## install what is missing, and make a release build
	@scripts/deps.sh build
	@scripts/build.sh

install: build ## put the release build into the server that PG_CONFIG names
	@scripts/install.sh

check: lint test-core test-sql ## run the few minutes' worth that is due before a commit
	@scripts/test.sh check

test: lint test-core test-pgrx test-sql test-servers ## run everything

lint test-core test-pgrx: ## (parts of `make test`)
	@scripts/deps.sh test
	@scripts/test.sh $@

test-sql test-servers: build
	@scripts/deps.sh test
	@scripts/test.sh $@

test-versions: ## run what depends on the server's version on PostgreSQL 14, 16, 17 and 18, or on VERSIONS
	@scripts/deps.sh test
	@scripts/test.sh $@

bench: build ## compare with PostGIS, tuned SQL and others; ONLY=name picks sections
	@scripts/deps.sh bench
	@scripts/with-server.sh target/venv/bin/python -m bench $(ONLY)

package: build ## make a .deb, a tarball, a wheel and an sdist in target/dist
	@scripts/deps.sh package
	@scripts/package.sh

clean: ## remove all that was built
	rm -rf target
