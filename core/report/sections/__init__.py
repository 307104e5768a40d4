"""A module for each section of the report, with its sentences, tables, figures and downloads.

The drawing functions import what they need of matplotlib themselves. Loading it takes half a
second, which neither the terminal nor the page should wait for.
"""
