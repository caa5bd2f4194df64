"""The static trade that leaves what is held the least risk. It needs no risk aversion."""
