rule fit_task:
    """Run one start of a fit, the search from the best of them, or one parameter's profile."""
    input:
        ancient(workflow_helper.stamp),
        workflow_helper.fit_inputs,
    output:
        "results/{study}/work/tasks-{key}/{task}.json",
    log:
        "logs/{study}/fit-{key}/{task}.log",
    priority: workflow_helper.priority(2)
    conda:
        "../envs/shell.yaml"
    resources:
        **workflow_helper.limits("fit_task"),
    params:
        cellpop=workflow_helper.command,
    shell:
        "{params.cellpop:q} {log:q} fit_task {wildcards.study:q} {wildcards.key} {wildcards.task}"


checkpoint fit:
    """Join the tasks' results. The study's runs are planned once the estimates are known."""
    input:
        workflow_helper.stamp,
        workflow_helper.fit_inputs,
    output:
        "results/{study}/work/fit-{key}.json",
    log:
        "logs/{study}/fit-{key}.log",
    priority: workflow_helper.priority(2)
    localrule: True
    conda:
        "../envs/shell.yaml"
    resources:
        **workflow_helper.limits(),
    params:
        cellpop=workflow_helper.command,
    shell:
        "{params.cellpop:q} {log:q} fit {wildcards.study:q} {wildcards.key}"
