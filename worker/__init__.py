"""The processes that run jobs, and the one that recovers them."""
