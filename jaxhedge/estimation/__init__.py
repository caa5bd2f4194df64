"""From price histories to volatilities and correlations: arrays in, results out."""
