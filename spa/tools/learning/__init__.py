"""Proposes rules from examples: line rules from a log, and a check from good traces."""
