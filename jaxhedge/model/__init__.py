"""What is priced: the market, the legs and the deal, as Equinox modules."""
