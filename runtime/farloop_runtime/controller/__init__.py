"""Controllers as state machines without I/O: samples and the time go in, a command comes out."""
