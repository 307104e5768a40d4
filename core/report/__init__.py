"""The result as people read it: sentences, tables, figures and downloads.

Each module of `sections` makes one section of the report from the types in `parts`, and `contents`
lists them. The page, the terminal (`text`), LaTeX (`latex`) and the downloads all follow that list.
"""
