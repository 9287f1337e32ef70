"""The bundled experiments, one folder per paper. Installed as ``mcstudy_experiments``."""
