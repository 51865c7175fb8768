rule compile:
    """Compile one of the kernels that the studies need, before the fan-out."""
    output:
        touch(workflow_helper.compiled),
    log:
        "logs/compile-{kernel}.log",
    wildcard_constraints:
        kernel=r"(lattice|mesh|gillespie|particles|pde\d)(_[a-z]+)*",
    priority: workflow_helper.first
    conda:
        "../envs/shell.yaml"
    resources:
        **workflow_helper.limits(),
    params:
        cellpop=workflow_helper.command,
    shell:
        "{params.cellpop:q} {log:q} compile_kernel {wildcards.kernel}"


rule ibm:
    """Simulate a batch of realisations. Each file of them goes to runs/ as soon as it is whole.

    The output is only a receipt, so that Snakemake deletes no finished run when a job dies.
    """
    input:
        ancient(workflow_helper.kernels),
        workflow_helper.receipts,
    output:
        "results/{study}/work/{plan}/{job}.done",
    log:
        "logs/{study}/{plan}/{job}.log",
    wildcard_constraints:
        job=r"ibm-\d+",
    priority: workflow_helper.priority(1)
    conda:
        "../envs/shell.yaml"
    threads: workflow_helper.threads
    resources:
        **workflow_helper.limits("planned"),
    params:
        cellpop=workflow_helper.command,
    shell:
        "{params.cellpop:q} {log:q} simulate {wildcards.study:q} {wildcards.job} {threads}"


use rule ibm as mean_field with:
    wildcard_constraints:
        job=r"mean_field-\d+",
    priority: workflow_helper.priority(2)  # it verifies the steps that the IBM waits for


use rule ibm as pde with:
    wildcard_constraints:
        job=r"pde-\d+",


use rule ibm as particles with:
    wildcard_constraints:
        job=r"particles-\d+",
