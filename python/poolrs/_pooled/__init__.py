"""`PooledData`, and the ways to make one."""
