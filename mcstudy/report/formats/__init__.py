"""One renderer for each format, all from the same `Sheet`."""
