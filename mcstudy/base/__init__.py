"""Small parts that both the framework and the econometrics use."""
