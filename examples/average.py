"""Prints the average over a zone for each snapshot. Usage: average.py CONNECTION ZONE"""

import sys

import psycopg

connection, zone = sys.argv[1:]
with psycopg.connect(connection) as db:
    # A string in any region form will do: WKT, GeoJSON, hexadecimal WKB or a polygon literal.
    for ts, avg in db.execute("SELECT ts::text, region_avg(cube, %s) FROM snapshots ORDER BY ts", [zone]):
        print(ts, "no readings" if avg is None else f"{avg:.3f}")
