"""Runs mrcube and its rivals side by side. `make bench` starts it; docs/performance.md has the method."""
