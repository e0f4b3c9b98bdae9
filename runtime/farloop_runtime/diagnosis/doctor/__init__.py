"""The guided check of a rig before its first run, without I/O."""
