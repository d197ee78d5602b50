"""Helpers that know nothing of models: argument checks, sums, threads, memory and progress bars."""
