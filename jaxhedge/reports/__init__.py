"""The report on a deal: one HTML page that stands alone."""
