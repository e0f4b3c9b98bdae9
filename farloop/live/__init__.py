"""The live page: what it shows, who may use it, and its server."""
