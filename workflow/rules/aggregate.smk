rule withdraw:
    """Delete the outputs of an earlier edition of the study, so that none can pass for current."""
    input:
        "results/{study}/work/edition.request",
    output:
        "results/{study}/work/edition-{edition}.done",
    log:
        "logs/{study}/withdraw-{edition}.log",
    priority: sweeps.first
    localrule: True
    conda:
        "../envs/shell.yaml"
    params:
        cellpop=sweeps.command,
    shell:
        "{params.cellpop:q} {log:q} withdraw {wildcards.study:q} {wildcards.edition}"


rule measure:
    """Stream the runs of some sweep points through every measurement."""
    input:
        sweeps.receipts,
    output:
        "results/{study}/work/{plan}/{job}.zip",
    log:
        "logs/{study}/{plan}/{job}.log",
    wildcard_constraints:
        job=r"measure-\d+",
    priority: sweeps.priority(3)
    conda:
        "../envs/shell.yaml"
    resources:
        mem_mb=sweeps.memory,
        runtime=sweeps.minutes,
    params:
        cellpop=sweeps.command,
    shell:
        "{params.cellpop:q} {log:q} measure {wildcards.study:q} {wildcards.job}"


rule profiles:
    """Mean densities and pressures of all points."""
    input:
        sweeps.stamp,
        sweeps.parts,
    output:
        "results/{study}/profiles.nc",
    log:
        "logs/{study}/profiles.log",
    priority: sweeps.priority(4)
    conda:
        "../envs/shell.yaml"
    resources:
        mem_mb=sweeps.memory,
        runtime=sweeps.minutes,
    params:
        cellpop=sweeps.command,
    shell:
        "{params.cellpop:q} {log:q} profiles {wildcards.study:q}"


rule tables:
    """The tables that every study has."""
    input:
        sweeps.stamp,
        sweeps.parts,
    output:
        "results/{study}/summary.nc",
        multiext(
            "results/{study}/",
            "answers.csv",
            "fronts.csv",
            "speeds.csv",
            "discrepancies.csv",
            "split.csv",
            "interfaces.csv",
            "waves.csv",
            "numbers.csv",
            "runs.csv",
        ),
    log:
        "logs/{study}/tables.log",
    priority: sweeps.priority(4)
    conda:
        "../envs/shell.yaml"
    resources:
        mem_mb=sweeps.memory,
        runtime=sweeps.minutes,
    params:
        cellpop=sweeps.command,
    shell:
        "{params.cellpop:q} {log:q} tables {wildcards.study:q}"


rule optional_table:
    """A table that comes with observations, a fit, a convergence study or a mode."""
    input:
        "results/{study}/summary.nc",
    output:
        "results/{study}/{table}.csv",
    log:
        "logs/{study}/{table}.log",
    wildcard_constraints:
        table="misfits|fit|orders|modes",
    priority: sweeps.priority(4)
    localrule: True
    conda:
        "../envs/shell.yaml"
    resources:
        mem_mb=sweeps.memory,
        runtime=sweeps.minutes,
    params:
        cellpop=sweeps.command,
    shell:
        "{params.cellpop:q} {log:q} optional_table {wildcards.study:q} {wildcards.table}"


rule verdict:
    """Fail, naming each point and cause, if the model stopped any run."""
    input:
        "results/index.html",
    output:
        "results/.work/verdict.done",
    log:
        "logs/verdict.log",
    localrule: True
    conda:
        "../envs/shell.yaml"
    resources:
        mem_mb=sweeps.memory,
        runtime=sweeps.minutes,
    params:
        cellpop=sweeps.command,
        studies=list(sweeps.studies),
    shell:
        "{params.cellpop:q} {log:q} verdict {params.studies:q}"
