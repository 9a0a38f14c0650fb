"""This package reports what a machine can run, and checks it, for `info` and `demo`."""
