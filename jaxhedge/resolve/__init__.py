"""From a deal as it is given to a `ResolvedDeal`, in which no figure is left to be implied."""
