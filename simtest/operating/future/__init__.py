"""The truth past its last year, fished and sampled one year at a time."""
