"""The operators, which say what is computed.

An operator turns a *task*, real arrays of one back end, into *plans*, the plain data for each
kernel. interface.py describes what the executors ask of one.
"""
