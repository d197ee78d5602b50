"""The solvers, and the driver that runs one. ``selection.py`` says which."""
