"""Channel estimation from one training frame."""
