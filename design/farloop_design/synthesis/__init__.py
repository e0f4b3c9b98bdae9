"""The best gains and times for a plant on a link."""
