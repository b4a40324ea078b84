"""Finding training frames, and deciding which of them belong to one burst."""
