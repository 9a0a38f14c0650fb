"""The lowest layer, which all others may use: errors, element types, kinds of array and memory."""
