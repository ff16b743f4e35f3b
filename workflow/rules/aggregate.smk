# These rules aggregate the runs into tables. The tables have no hash in their names, so each job
# also writes a receipt, which records what the tables were made from.


# Write the tables that compare the algorithms, from the suite's runs and its feeders' descriptions.
use rule job as summary with:
    input:
        unpack(PLAN.inputs("summary")),
    output:
        "results/plans/suite.json",
        captioned(SUMMARY, "Suite"),
        "results/jobs/summary.receipt.json",
    log:
        "results/logs/summary.log",


# Judge the paper's claims, from the runs on the paper's scenario.
use rule job as claims with:
    input:
        unpack(PLAN.inputs("claims")),
    output:
        "results/plans/paper.json",
        captioned(CLAIMS, "Paper"),
        "results/jobs/claims.receipt.json",
    log:
        "results/logs/claims.log",
