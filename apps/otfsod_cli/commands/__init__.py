"""One file for each command of `otfsod`."""
