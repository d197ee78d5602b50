"""The stochastic half of method="auto": sweeps of the rows, their order and their steps."""
