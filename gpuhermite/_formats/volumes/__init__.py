"""Medical volumes, whose grids have a place in a world of RAS millimetres."""
