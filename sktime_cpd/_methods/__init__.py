"""One folder per method, each with its class, its fitting and its kernels."""
