"""The store that a cluster shares. Import it only for a `[cluster]`, since it needs an extra."""
