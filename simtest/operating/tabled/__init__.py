"""A scenario's tables, as the arrays of a `World`, and their samples."""
