"""The air format, which carries files to users, and its receiver. No device is used here."""
