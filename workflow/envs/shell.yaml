# Jobs run in the Python that runs Snakemake, where the Snakefile has already imported cellpop, so
# under --sdm conda they need only a shell. environment.yml cannot serve: Snakemake builds from a
# copy in .snakemake/conda, where its `--editable .` finds no project.
channels:
  - conda-forge
dependencies:
  - bash
