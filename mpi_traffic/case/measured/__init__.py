"""Tables of measurements, as people really save them."""
