"""Linearizability over a model's automaton. `search.py` opens with how the parts fit together."""
