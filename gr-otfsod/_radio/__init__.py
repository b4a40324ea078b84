"""UHD and Soapy radios: one set of driver rules for the commands and the blocks."""
