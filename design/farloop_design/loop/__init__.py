"""A plant and a link together: the rounds of the loop, and their moments."""
