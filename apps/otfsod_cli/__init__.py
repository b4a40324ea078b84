"""The otfsod command. Nothing here is a public Python name."""
