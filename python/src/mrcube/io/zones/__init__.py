"""Zones from files, and bringing them to the CRS of a field."""
