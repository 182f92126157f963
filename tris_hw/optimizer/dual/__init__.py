"""The dual of the mean-power form with known channels: prices, and the proof made from them."""
