"""Loads the data sets into a database. The real-data tests use this too."""

import gzip
import subprocess
from pathlib import Path
from typing import Any

import psycopg

Database = psycopg.Connection[tuple[Any, ...]]

TEMPERATURES = "era5_t2m_uk_2019-03.csv.gz"
BRITISH_ZONES = "ne_50m_uk_ireland.csv"
RADAR = "mrms_preciprate_20190610-000000.tif"
STATES = "ne_50m_us_states.csv"
COUNTRIES = "ne_110m_countries.csv"
PM10 = "de_pm10_daily.csv.gz"
GERMANY = "ne_50m_germany.csv"

ERA5_GRID = "mrcube_grid(49, 33, -10, 50, 0.25, centered => true)"


def copy_csv(db: Database, table: str, path: Path) -> None:
    content = path.read_bytes()
    with db.cursor().copy(f"COPY {table} FROM STDIN (FORMAT csv, HEADER)") as copy:
        copy.write(gzip.decompress(content) if path.suffix == ".gz" else content)


def load_zones(db: Database, table: str, path: Path, srid: int) -> None:
    """Makes a table of (id, name, geom, region), with ids from 1 and only the contiguous US states."""
    db.execute("CREATE TEMP TABLE zone_text (name text, wkt text)")
    copy_csv(db, "zone_text", path)
    db.execute(f"""
        CREATE TABLE {table} AS
        SELECT row_number() OVER (ORDER BY name)::int AS id, name, ST_GeomFromText(wkt, {srid}) AS geom,
               wkt::mrcube_region AS region
        FROM zone_text WHERE name NOT IN ('Alaska', 'Hawaii');
        DROP TABLE zone_text;
        ANALYZE {table}""")


def load_era5(db: Database, folder: Path) -> None:
    """Makes the tables era5 (rows), era5_cubes and british_zones."""
    db.execute("CREATE TABLE era5 (ts timestamptz, lon float8, lat float8, value float8)")
    copy_csv(db, "era5", folder / TEMPERATURES)
    db.execute(f"""CREATE TABLE era5_cubes AS
                   SELECT ts, mrcube(lon, lat, value, {ERA5_GRID}) AS cube FROM era5 GROUP BY ts ORDER BY ts""")
    db.execute("VACUUM ANALYZE era5, era5_cubes")
    load_zones(db, "british_zones", folder / BRITISH_ZONES, 0)


def load_radar(db: Database, folder: Path) -> None:
    """Makes the tables radar_tiles (indexed PostGIS tiles), radar_cube and states."""
    script = subprocess.run(
        ["raster2pgsql", "-s", "4326", "-t", "100x100", "-I", folder / RADAR, "radar_tiles"],
        check=True,
        capture_output=True,
    )
    psql = ["psql", "-X", "-q", "-v", "ON_ERROR_STOP=1", "-h", db.info.host, "-d", db.info.dbname]
    subprocess.run(psql, input=script.stdout, check=True, stdout=subprocess.DEVNULL)
    db.execute("CREATE TABLE radar_cube AS SELECT mrcube_mosaic(rast, 1) AS cube FROM radar_tiles")
    db.execute("VACUUM ANALYZE radar_tiles, radar_cube")
    load_zones(db, "states", folder / STATES, 4326)
