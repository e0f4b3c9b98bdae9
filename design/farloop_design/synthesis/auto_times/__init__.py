"""Choose `min_interval` and `timeout` where the rig file says "auto"."""
