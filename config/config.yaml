# Study files or globs; see config/README.md.
studies:
  - config/studies/fig*.yaml
  - config/studies/beta.yaml
  - config/studies/gamma.yaml
  - config/studies/nu_ratio.yaml
