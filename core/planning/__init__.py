"""The plan: what each file is, what kind of analysis they make, and what is missing or unclear.

It is made before any long work. Counting follows it and guesses nothing.
"""

from dinucfit.core.planning.files import PlannedFile
from dinucfit.core.planning.plan import Plan, make_plan

__all__ = ["Plan", "PlannedFile", "make_plan"]
