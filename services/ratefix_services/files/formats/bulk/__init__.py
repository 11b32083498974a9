"""Reads large files as columns. Each module gives the same records as the plain reader that it names.

A row that is at all unusual is left to the plain reader, which alone rejects. These modules import pyarrow,
so they are imported only once a large file is met.
"""
