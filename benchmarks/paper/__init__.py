"""Experiments on the methods of Gower, Richtárik and Bach (2018), one module each."""
