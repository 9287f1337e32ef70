"""Profiles for batch clusters. Installed as ``mcstudy_cluster``."""
