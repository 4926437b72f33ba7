"""Runs mrcube and its rivals side by side. `make bench` starts it; README.md here has the figures."""
