"""This package reads and writes medical volumes, whose grids are placed in RAS millimetres.

Whatever its format, a volume becomes a `Content` with the axes (x, y, z, ...) and a nibabel header
(`images.py`), whose samples are read one volume at a time (`series.py`).

RAS has its axes toward the patient's right, anterior and superior.
"""
