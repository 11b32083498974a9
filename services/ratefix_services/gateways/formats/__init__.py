"""Files as people have them, recognised by content and read as input records."""
