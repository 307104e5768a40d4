"""The science and the file formats: bytes → aligned rows → counts → fits → result → views."""

from dinucfit.core import compiled

compiled.check()
