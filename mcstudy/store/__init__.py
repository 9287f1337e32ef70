"""The run folder: manifest, claims, parts and the cube."""
