"""The problem to minimise, and the duality gap that proves a model's distance from its optimum."""
