"""Showing a cube: tables in several formats, plots, the HTML page, and exports."""
