"""From files and feeds to input records."""
