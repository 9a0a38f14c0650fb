"""Pictures and arrays, resampled from file to file."""
