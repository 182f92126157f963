"""Signal processing that turns IQ samples into line powers, channels and symbols."""
