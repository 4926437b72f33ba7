"""Cells of any shape: those of curvilinear, reduced and unstructured grids."""
