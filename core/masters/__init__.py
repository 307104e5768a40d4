"""Infers the master of a repeat family from its copies and its library sequence.

`pileup` holds the copies by position, `model` gives their likelihood, and `inference` alternates
between the master and the parameters. docs/masters.md explains the method.
"""
