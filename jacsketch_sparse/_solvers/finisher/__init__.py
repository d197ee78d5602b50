"""The second-order half of method="auto": Newton's method, and the ways to its direction."""
