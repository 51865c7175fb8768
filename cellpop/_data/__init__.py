"""Experimental data: reading users' files, and preparing starts and observations from them."""
