"""Model families. Each is a module with `simulate` and `fit`; import the one you need."""
