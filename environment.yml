# Create it from the repository's root: conda env create -f environment.yml
# conda-forge gives the numerical libraries. pip adds cellpop and its other dependencies, among them
# Snakemake, which conda-forge does not have.
name: cellpop
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - matplotlib-base>=3.9
  - netcdf4>=1.7.2
  - numba>=0.64
  - numpy>=2.4.5
  - pandas>=2.3.3
  - scipy>=1.15
  - seaborn>=0.13.2
  - xarray>=2026.4
  - pip
  - pip:
      - --editable .
