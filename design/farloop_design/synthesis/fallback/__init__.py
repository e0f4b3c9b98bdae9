"""What a board runs by itself while the link stalls: its gains, and the timeout that starts it."""
