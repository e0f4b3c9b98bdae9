"""Messages, their encodings, the device and the links. No numpy."""
