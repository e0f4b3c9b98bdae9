"""What rig files and gains files share: parsing, kinds of value, and errors that name a line."""
