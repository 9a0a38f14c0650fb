"""Safe output, and the formats of pictures and arrays. Nothing here resamples."""
