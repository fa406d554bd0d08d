"""A naive matcher written from the language's description. It imports nothing from spa.

patterns.py has the trees, matcher.py what they match, reports.py what a query then reports, and
generators.py and cases.py make patterns, queries and traces from a seed.
"""
