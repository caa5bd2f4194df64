"""Hedges carried along paths of prices, simulated or historical."""
