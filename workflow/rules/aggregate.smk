rule withdraw:
    """Delete the outputs of an earlier revision of the study, so that none can pass for current."""
    input:
        "results/{study}/work/edition.request",
    output:
        "results/{study}/work/edition-{revision}.done",
    log:
        "logs/{study}/withdraw-{revision}.log",
    priority: workflow_helper.first
    localrule: True
    conda:
        "../envs/shell.yaml"
    params:
        cellpop=workflow_helper.command,
    shell:
        "{params.cellpop:q} {log:q} withdraw {wildcards.study:q} {wildcards.revision}"


rule measure:
    """Stream the runs of some sweep points through every measurement."""
    input:
        workflow_helper.receipts,
    output:
        "results/{study}/work/{plan}/{job}.zip",
    log:
        "logs/{study}/{plan}/{job}.log",
    wildcard_constraints:
        job=r"measure-\d+",
    priority: workflow_helper.priority(3)
    conda:
        "../envs/shell.yaml"
    resources:
        **workflow_helper.limits("planned"),
    params:
        cellpop=workflow_helper.command,
    shell:
        "{params.cellpop:q} {log:q} measure {wildcards.study:q} {wildcards.job}"


checkpoint decide:
    """Store a round's outcomes, and choose the points and realisations of the next."""
    input:
        workflow_helper.stamp,
        workflow_helper.round_inputs,
    output:
        "results/{study}/work/rounds/{key}.json",
    log:
        "logs/{study}/round-{key}.log",
    priority: workflow_helper.priority(4)
    localrule: True
    conda:
        "../envs/shell.yaml"
    resources:
        **workflow_helper.limits(),
    params:
        cellpop=workflow_helper.command,
    shell:
        "{params.cellpop:q} {log:q} decide {wildcards.study:q} {wildcards.key}"


rule profiles:
    """Write the mean densities, pressures and fields of all points."""
    input:
        workflow_helper.stamp,
        workflow_helper.archives,
    output:
        "results/{study}/profiles.nc",
    log:
        "logs/{study}/profiles.log",
    priority: workflow_helper.priority(4)
    conda:
        "../envs/shell.yaml"
    resources:
        **workflow_helper.limits("profiles"),
    params:
        cellpop=workflow_helper.command,
    shell:
        "{params.cellpop:q} {log:q} profiles {wildcards.study:q}"


rule tables:
    """Write summary.nc and the tables that every study has."""
    input:
        workflow_helper.stamp,
        workflow_helper.archives,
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
            "outputs.csv",
            "runs.csv",
        ),
    log:
        "logs/{study}/tables.log",
    priority: workflow_helper.priority(4)
    conda:
        "../envs/shell.yaml"
    resources:
        **workflow_helper.limits("tables"),
    params:
        cellpop=workflow_helper.command,
    shell:
        "{params.cellpop:q} {log:q} tables {wildcards.study:q}"


rule optional_table:
    """Write a table that only some studies have."""
    input:
        "results/{study}/summary.nc",
    output:
        "results/{study}/{table}.csv",
    log:
        "logs/{study}/{table}.log",
    wildcard_constraints:
        table="misfits|fit|orders|modes|measures|sensitivity|thresholds",
    priority: workflow_helper.priority(4)
    localrule: True
    conda:
        "../envs/shell.yaml"
    resources:
        **workflow_helper.limits(),
    params:
        cellpop=workflow_helper.command,
    shell:
        "{params.cellpop:q} {log:q} optional_table {wildcards.study:q} {wildcards.table}"


rule verdict:
    """Fail, naming each point and cause, if the model stopped any run."""
    input:
        "results/index.html",
    output:
        workflow_helper.verdicts,
    log:
        "logs/verdict.log",
    localrule: True
    conda:
        "../envs/shell.yaml"
    resources:
        **workflow_helper.limits(),
    params:
        cellpop=workflow_helper.command,
        studies=list(workflow_helper.studies),
    shell:
        "{params.cellpop:q} {log:q} verdict {params.studies:q}"
