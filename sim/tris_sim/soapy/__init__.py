"""Emulated radios behind the real SoapySDR library."""
