usage:
  mandatory-flags:
    desc: >
      The Snakefile imports cellpop, so first install this repository into Snakemake's own
      environment with `pip install .`
    flags: ""
  software-stack-deployment:
    conda: false
    singularity: false
    singularity+conda: false
  report: true
