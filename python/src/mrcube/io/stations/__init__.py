"""Fields of stations: tables of readings, and what joins files that have different stations."""
