"""From a downloaded option chain to its forwards, rate, smiles and proxies."""
