"""The functions that `farloop` exports."""
