"""The figures that a quote shows beside its prices."""
