"""What every other folder uses: arrays, errors, and quantities in words."""
