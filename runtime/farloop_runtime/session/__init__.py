"""A controller on a real link: asyncio, the run log and the monitor."""
