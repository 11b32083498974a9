"""Readers that recognise a file's format by its content, and turn the file into input records."""
