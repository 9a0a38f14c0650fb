"""Type aliases for dictionaries whose entries another program decides, and so cannot be typed."""

from typing import Any, TypeAlias

# What a file holds as JSON, or as keys and values of a like kind.
JsonObject: TypeAlias = dict[str, Any]
# Keyword arguments that are collected for a function of another library.
Arguments: TypeAlias = dict[str, Any]
