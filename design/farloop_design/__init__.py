"""Plants, delays, synthesis and the verdict. No I/O but reading logs, and no asyncio."""
