"""Free-form text: the output of ping and its kin, or whatever a program prints."""
