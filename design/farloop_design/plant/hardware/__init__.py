"""What real hardware adds to a plant: its description, and its physics."""
