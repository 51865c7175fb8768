"""Seeing and tidying what a study has on disk, and filling the kernel cache."""
