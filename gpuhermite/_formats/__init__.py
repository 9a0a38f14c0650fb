"""A reader and a writer for each format, all of one value: `content.Content`.

`table.py` finds a file's format. Video is a stream and not one value, and has `video/` to itself.
"""
