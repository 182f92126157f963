"""From IQ samples to line powers, channels and symbols."""
