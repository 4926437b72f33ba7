"""Reads fields and zones from files and arrays. Nothing here knows of a database."""
