"""This package reads and writes files, with one module or subpackage for each format.

Every reader returns a `content.Content`, and every writer takes one, so `gpuhermite.files` and
`gpuhermite.medical` need not know the formats. `table.py` finds a file's format. A video is a
stream of frames and not one array, so `video/` has an interface of its own.
"""
