"""The Monte Carlo study of Almuzara, Amengual and Sentana, "Normality tests for latent variables".

``published.csv`` holds the rejection rates, in percent, printed in the revision of April 2018.
"""
