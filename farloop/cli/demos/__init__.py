"""What `farloop demo` shows."""
