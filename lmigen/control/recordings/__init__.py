"""Readers for text files, workbooks, array files and Python arrays. Each gives a `Recording`: named, timed columns."""
