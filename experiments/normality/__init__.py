"""The Monte Carlo study of Almuzara, Amengual and Sentana, "Normality tests for latent variables".

``published.csv`` holds the rejection rates, in percent, printed in the revision of April 2018. The rows of Tables D1
and D2 are printed under H_I, and are keyed here by the test that they are inferred to be, H_Sv1.
"""
