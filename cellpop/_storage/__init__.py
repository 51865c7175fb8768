"""How runs and measurements are laid out on disk, written and read back."""
