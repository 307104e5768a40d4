"""The result as people read it: tables, sentences and figures."""
