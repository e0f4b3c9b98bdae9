"""The output of ping and fping."""
